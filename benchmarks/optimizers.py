"""Deep networks for equal processor time on one thread: optimizers against problems, and exact edges against a penalty.

Only a run with the default options is published.
"""

import argparse
import time
from collections.abc import Callable
from statistics import median

import torch

from benchmarks.publish import hardware, publish, short, table
from tfi_cli.answers.estimate import rival_reference
from tfi_cli.answers.metrics import Comparison, edge_errors
from tfi_cli.cli.main import keep_freed_memory
from tfi_cli.config.compose import Composer
from tfi_cli.job.plan import Plan
from tfi_cli.job.solvers import equipped, train
from tfi_cli.progress import Observer, State

L_SHAPE = ["geometry.vertices=[[0,0],[2,0],[2,1],[1,1],[1,2],[0,2]]", "preset=newton", "sampler.points=600"]
PROBLEMS = {  # the words that state each, and its seconds
    "laplace_square": (["experiment=laplace_square", "sampler.points=576"], 10),
    "nonlinear_poisson": (["experiment=nonlinear_poisson", "sampler=grid", "sampler.points=1089"], 45),
    "L-shape": (L_SHAPE, 6),
}
OPTIMIZERS = ["adam", "soap", "adam_lbfgs", "adam_broyden", "gauss_newton"]
EDGES = {
    "Exact": ["trial.corners=false"],
    **{f"Penalty {p:g}": ["trial=soft", f"trial.penalty={p}"] for p in (1e2, 1e4, 1e6)},
}
ENDLESS, FALL, WARM_UP = 10**8, 300, 0.1  # epochs; of the learning rate over a run; Adam's share of the time


class Clock(Observer):
    def __init__(self, seconds: float) -> None:
        self.deadline = time.process_time() + seconds

    def checkpoint(self, state: Callable[[], State]) -> bool:
        return time.process_time() > self.deadline


def planned(words: list[str]) -> Plan:
    return Plan.of(Composer().compose(words))


def evaluations(words: list[str], seconds: float) -> int:
    """How many losses and gradients fit in the time."""
    plan = planned(words)
    objective = equipped(plan.problem, plan.recipe).objective(plan.problem)
    started = time.process_time()
    for _ in range(30):
        objective()
    return round(30 * seconds / (time.process_time() - started))


def budget(optimizer: str, steps: int) -> list[str]:
    first, _, second = optimizer.partition("_")
    if first == "adam" and second:
        words = [f"optimizer.adam.epochs={round(WARM_UP * steps)}", f"optimizer.{second}.epochs={ENDLESS}"]
    else:
        words = [f"optimizer.epochs={ENDLESS}"]
    if optimizer in ("adam", "soap"):
        words += ["optimizer.lr=1e-2", f"optimizer.decay={FALL ** (-1 / steps):.9f}"]
    return [f"optimizer={optimizer}", *words]


def errors(words: list[str], seconds: float, seeds: int) -> dict[str, float]:
    """The medians of the largest error anywhere, and on the edges."""
    found = []
    for seed in range(seeds):
        plan = planned([*words, f"seed={seed}"])
        model = train(plan.problem, plan.recipe, Clock(seconds)).model
        comparison = Comparison.of(model, {}, plan.reference({}) or rival_reference(plan.problem, {}), 8000)
        found.append(comparison.errors() | edge_errors(model, {}))
    print(words, [short(each["max_abs_error"]) for each in found], flush=True)
    return {key: median(each[key] for each in found) for key in ("max_abs_error", "boundary_error")}


def optimizer_table(names: list[str], optimizers: list[str], seeds: int) -> str:
    columns = {}
    for name in names:
        words, seconds = PROBLEMS[name]
        steps = evaluations(words, seconds)
        found = [
            errors([*words, *budget(optimizer, steps)], seconds, seeds)["max_abs_error"] for optimizer in optimizers
        ]
        columns[f"{name}, {seconds} s"] = [f"**{short(e)}**" if e == min(found) else short(e) for e in found]
    return table(["`optimizer=`", *columns], list(zip([f"`{o}`" for o in optimizers], *columns.values(), strict=True)))


def penalty_table(seeds: int) -> str:
    words, seconds = PROBLEMS["L-shape"]
    words = [*words, *budget("adam_broyden", evaluations(words, seconds))]
    rows = [[name, *map(short, errors([*words, *own], seconds, seeds).values())] for name, own in EDGES.items()]
    return table([f"L-shape, {seconds} s", "Largest error", "On the edges"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["optimizers", "penalty"])
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--optimizers", nargs="+", default=OPTIMIZERS)
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    keep_freed_memory()
    torch.set_num_threads(1)
    tables = {
        "optimizers": lambda: optimizer_table(arguments.problems, arguments.optimizers, arguments.seeds),
        "penalty": lambda: penalty_table(arguments.seeds),
    }
    for name in [arguments.only] if arguments.only else tables:
        text = f"{tables[name]()}\n\nMedians of {arguments.seeds} seeds. Hardware: {hardware()}."
        if vars(arguments) | {"only": None} == vars(parser.parse_args([])):
            publish("recipes.md", name, text)
        else:
            print(text)


if __name__ == "__main__":
    main()
