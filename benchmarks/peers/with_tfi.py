"""The precise recipe: composing the config, the checks, and the solve with its error estimate."""

from functools import partial

import numpy as np
import torch

from benchmarks.peers.curve import Curve
from benchmarks.step import best_seconds, laplace_objective
from tfi_cli.config.compose import Composer
from tfi_cli.jet import Order
from tfi_cli.job.plan import Plan
from tfi_cli.job.solvers import train
from tfi_cli.progress import Observer, Record, Solved
from tfi_cli.training.adam import Adam


def values(model: Solved, points: np.ndarray) -> np.ndarray:
    return model.jet(torch.tensor(points), Order.VALUE, {}).value.numpy()


def solve(name: str, observer: Observer, *words: str) -> Solved:
    plan = Plan.of(Composer().compose([f"experiment={name}", "preset=precise", *words]))
    return train(plan.problem, plan.recipe, observer).model


def warm_up() -> None:
    """Finish the lazy imports, on a small problem that is not timed."""
    solve("interpolant_triangle", Observer(), "tolerance=0.1")


def run(name: str, curve: Curve) -> None:
    """One run with the defaults, measured after each refinement."""

    class Measurer(Observer):
        def record(self, records: list[Record], total: int | None, model: Solved | None) -> None:
            curve.measure(partial(values, model))

    warm_up()
    curve.restart()
    solve(name, Measurer())


def step_seconds(hidden: list[int], points: int) -> float:
    """The best time of one Adam step of the paper's recipe on laplace_square."""
    objective, state = laplace_objective(points, hidden[0], len(hidden)), {}
    return best_seconds(lambda: Adam(1).epoch(objective, state, torch.Generator()), 3 + 10_000 // points)
