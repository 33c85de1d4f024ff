"""Five cases of PINNacle (Hao and others, arXiv:2306.08827), all or by name, and their table in docs/results.md.

Finished runs are skipped. A cell whose run is not in the folder keeps its published figures.
"""

import argparse
import json
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.process import in_own_process
from benchmarks.publish import ROOT, TFI, hardware, publish, published, short, table

VISCOSITY = 0.01 / np.pi


class Case(NamedTuple):
    """The error is taken on a grid over the `box`, at these `times`. `deep` has the deep recipe's overrides."""

    title: str
    published: str
    box: list[list[float]]
    times: list[float]
    deep: str


ADAPTIVE = "sampler=sobol sampler.delta=0 resampling.every=250 resampling.by=residual"


def _broyden(depth: int, width: int, points: int, epochs: int, more: str) -> str:
    optimizer = f"optimizer=adam_broyden optimizer.adam.epochs=300 optimizer.broyden.epochs={epochs}"
    return f"preset=paper network.depth={depth} network.width={width} {more} sampler.points={points} {optimizer}"


SHOCK, WAVE = _broyden(5, 14, 2400, 8700, f"{ADAPTIVE} trial.inputs=xy"), _broyden(3, 16, 1500, 4700, ADAPTIVE)
FLOW = _broyden(3, 14, 1500, 4700, ADAPTIVE)
CASES = {
    "four_holes": Case("Poisson 2d-C", "1.2e-2", [[-0.5, -0.5], [0.5, 0.5]], [], "preset=newton optimizer.epochs=10"),
    "burgers": Case("Burgers 1d", "1.3e-2", [[-1], [1]], np.linspace(0, 1, 21).tolist(), SHOCK),
    "string": Case("Wave 1d", "9.8e-2", [[0], [1]], np.linspace(0, 1, 38).tolist(), WAVE),
    "cavity_smooth": Case("NS 2d-C", "3.6e-2", [[0, 0], [1, 1]], [], FLOW),
    "heat_exchanger": Case("Heat 2d-CG", "2.4e-2", [[0, 0], [8, 12]], [0.1, 0.5, 1, 2, 3], ""),
}


def points_of(name: str) -> np.ndarray:
    """The middles of 2,000 or 60 x 60 equal cells, without those in holes."""
    (first, last), count = CASES[name].box, 2000 if len(CASES[name].box[0]) == 1 else 60
    axes = np.linspace(first, last, 2 * count + 1)[1::2].T
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(first))


def cole_hopf(x: np.ndarray, t: float) -> np.ndarray:
    """By the trapezoidal rule, which is exact to rounding for this integrand."""
    z = np.linspace(-16, 16, 1601)
    feet = np.pi * (x[:, None] - (4 * VISCOSITY * t) ** 0.5 * z)
    weights = np.exp(-z * z - np.cos(feet) / (2 * np.pi * VISCOSITY))
    return -(np.sin(feet) * weights).sum(axis=1) / weights.sum(axis=1)


def _by_elements(name: str, finer: bool) -> Callable[[np.ndarray], np.ndarray]:
    import ngsolve as ng

    from benchmarks.pieces import elements

    ng.SetNumThreads(1)
    if name == "heat_exchanger":
        return elements.heat_exchanger(1, 8 + 2 * finer, CASES[name].times)
    if name == "four_holes":
        return elements.four_holes(0.05, 12 + 2 * finer, 0)
    return elements.cavity(0.2, 11 + 2 * finer, 6, 4 * ng.x * (1 - ng.x))


def truth(name: str, points: np.ndarray) -> tuple[list[list[float]], float]:
    """A column for each time or velocity, and its distance from a coarser reference."""
    x, t = points[:, :1], np.array(CASES[name].times)
    if name == "burgers":
        return np.transpose([cole_hopf(x[:, 0], own) for own in t]).tolist(), 0
    if name == "string":
        return (
            np.sin(np.pi * x) * np.cos(2 * np.pi * t) + np.sin(4 * np.pi * x) * np.cos(8 * np.pi * t) / 2
        ).tolist(), 0
    coarse, fine = (_by_elements(name, finer)(points) for finer in (False, True))
    return fine.tolist(), float(np.linalg.norm(fine - coarse) / np.linalg.norm(fine))


def cell(name: str, folder: Path) -> str:
    """The reference is made once, in a process of its own."""
    from tfi_cli import load

    solution, points, kept = load(folder), points_of(name), folder.with_name(f"{name}.json")
    columns = [solution(points, outside="nan", t=t) for t in CASES[name].times] or [solution(points, outside="nan")]
    found = np.column_stack(columns)
    found, points = found[inside := ~np.isnan(found[:, 0])], points[inside]
    if not kept.exists():
        np.save(kept.with_suffix(".npy"), points)
        kept.write_text(json.dumps(in_own_process("benchmarks.pinnacle", name, kept.with_suffix(".npy"))))
    expected, doubt = map(np.array, json.loads(kept.read_text()))
    error = np.linalg.norm(found[:, : expected.shape[1]] - expected) / np.linalg.norm(expected)
    return f"{short(error)} in {solution.seconds['train']:.0f} s" + f" (reference {short(doubt)})" * bool(
        doubt > error / 3
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--folder", type=Path, default=ROOT / "runs/pinnacle")
    arguments, rows = parser.parse_args(), []
    earlier = {cells[0]: cells[3:5] for cells in published("results.md", "pinnacle")}
    for name, case in CASES.items():
        cells = earlier.get(case.title, ["not run"] * 2)
        for i, words in enumerate(["", case.deep]):
            folder = arguments.folder / f"{name}_{['precise', 'deep'][i]}"
            if name in (arguments.names or CASES) and (words or not i) and not folder.exists():
                command = ["run", f"experiment={name}", *words.split(), "threads=1", f"output_dir={folder}"]
                subprocess.run([*TFI, *command], check=False)
            cells[i] = cell(name, folder) if (folder / "result.json").exists() else cells[i]
        rows.append([case.title, f"`{name}`", case.published, *cells])
    header = ["Case", "`experiment=`", "Published", "`precise`", "Deep network"]
    publish("results.md", "pinnacle", f"{table(header, rows)}\n\nOne thread. Hardware: {hardware()}.")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        print(json.dumps(truth(sys.argv[2], np.load(sys.argv[3]))))
    else:
        main()
