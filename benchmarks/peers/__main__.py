"""Time tfi, DeepXDE, scimba and NGSolve on one thread in float64, and publish error against time."""

import argparse
import json
import tempfile
from contextlib import suppress
from importlib import import_module
from importlib.metadata import version
from math import inf
from pathlib import Path

import numpy as np

from benchmarks.peers.curve import Curve, OutOfTime
from benchmarks.peers.problems import CASES
from benchmarks.process import in_own_process
from benchmarks.publish import ROOT, hardware, publish, short, table

SOLVERS = {"tfi": "tfi precise", "deepxde": "DeepXDE", "scimba": "scimba", "ngsolve": "NGSolve"}
Samples = list[tuple[float, float]]


def write_reference(name: str, path: Path) -> None:
    """Without a closed form, the reference is NGSolve on a finer mesh, at order 22."""
    from tfi_cli.geometry.mesh import fan
    from tfi_cli.geometry.polygon import Polygon

    case = CASES[name]
    points = fan(Polygon(np.array(case.vertices)), 5000).points
    if case.exact is None:
        solution = import_module("benchmarks.peers.with_ngsolve").solve(case, 0.25, 22)
        expected = solution(solution.space.mesh(*np.ascontiguousarray(points.T))).ravel()
    else:
        expected = case.exact(np, *points.T)
    np.savez(path, points=points, expected=expected)


def one(solver: str, name: str, reference: str = "", budget: str = "") -> object:
    module = import_module(f"benchmarks.peers.with_{solver}")
    if name == "steps":
        from benchmarks.step import SIZES

        return [module.step_seconds([width] * depth, points) for points, width, depth in SIZES]
    curve = Curve(**np.load(reference), budget=float(budget))
    with suppress(OutOfTime):
        module.run(name, curve)
    return curve.samples


def best(samples: Samples) -> tuple[float, float]:
    return min(samples, key=lambda sample: sample[1])


def time_to(error: float, samples: Samples) -> float:
    return min((seconds for seconds, reached in samples if reached <= error), default=inf)


def tables(curves: dict[str, dict[str, Samples]]) -> str:
    reached, ratios = [], []
    for name, of in curves.items():
        reached.append([f"`{name}`", *(f"{short(best(of[s])[1])} in {best(of[s])[0]:.3g} s" for s in SOLVERS)])
        seconds, error = best([best(of["deepxde"]), best(of["scimba"])])
        ours, theirs = time_to(1e-9, of["tfi"]), time_to(1e-9, of["ngsolve"])
        sooner, sharper = seconds / time_to(error, of["tfi"]), error / best(of["tfi"])[1]
        ratios.append(
            [
                f"`{name}`",
                f"{sooner:.0f} times sooner",
                f"{short(sharper)} times",
                f"{ours:.3g} s against {theirs:.3g} s: {ours / theirs:.1f} times",
            ]
        )
    header = [
        "Problem",
        "tfi reaches the better PINN's best error",
        "tfi ends more accurate by",
        "Time to 1e-9, tfi against NGSolve",
    ]
    return table(["Best max error", *SOLVERS.values()], reached) + "\n\n" + table(header, ratios)


def step_table() -> str:
    from benchmarks.step import SIZES

    pairs = zip(
        SIZES, in_own_process(__package__, "tfi", "steps"), in_own_process(__package__, "deepxde", "steps"), strict=True
    )
    rows = [
        [f"{n:,}", f"{depth} x {width}", f"{1e3 * a:.2f}", f"{1e3 * b:.2f}", f"{b / a:.1f}"]
        for (n, width, depth), a, b in pairs
    ]
    return table(["Points", "Hidden layers", "tfi Adam step, ms", "DeepXDE Adam step, ms", "Ratio"], rows)


def plot(curves: dict[str, dict[str, Samples]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure((12, 3.6), layout="constrained")
    for axes, (name, of) in zip(figure.subplots(1, len(curves), sharey=True, sharex=True), curves.items(), strict=True):
        lines = [axes.loglog(*zip(*sorted(of[solver]), strict=True), ".-")[0] for solver in SOLVERS]
        axes.set(title=name, xlabel="seconds", ylabel="max error")
        axes.grid(alpha=0.3)
        axes.label_outer()
    figure.legend(lines, SOLVERS.values(), loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(ROOT / "docs/figures/peers.png", dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=float, default=60, help="seconds for each PINN peer on each problem")
    parser.add_argument("--one", nargs="+", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.one:
        print(json.dumps(one(*arguments.one)))
        return
    curves = {}
    with tempfile.TemporaryDirectory() as scratch:
        for name in CASES:
            write_reference(name, reference := Path(scratch) / "reference.npz")
            curves[name] = {
                solver: in_own_process(__package__, solver, name, reference, arguments.budget) for solver in SOLVERS
            }
            print(name, {solver: best(samples) for solver, samples in curves[name].items()}, flush=True)
    plot(curves)
    versions = ", ".join(f"{SOLVERS[name]} {version(name)}" for name in list(SOLVERS)[1:])
    footer = f"{versions}; {arguments.budget:g} s for each PINN peer. Hardware: {hardware()}."
    publish("speed.md", "peers", f"{tables(curves)}\n\n{step_table()}\n\n{footer}")


if __name__ == "__main__":
    main()
