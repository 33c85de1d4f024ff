"""Run the paper's examples, all or by name, and write their table in docs/results.md.

Finished runs are skipped and interrupted ones resumed. Unless --full is given, the oscillatory examples and the eikonal
one's further seeds run in float32, and SIREN gets a tenth of its epochs. A row whose runs are not in the folder keeps
its published figures.
"""

import argparse
import subprocess
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import numpy as np
import torch

from benchmarks.publish import ROOT, TFI, processor, publish, published, short, table
from tfi_cli import load
from tfi_cli.answers.metrics import exact_reference
from tfi_cli.geometry.mesh import fan
from tfi_cli.job.plan import Plan
from tfi_cli.runs.folder import RunFolder

SINGLE = ("dtype=float32",)
TENTH = ("optimizer.adam.epochs=7500", "optimizer.lbfgs.epochs=500", *SINGLE)
HEADER = ["Example", "Seeds", "Paper", "Max error", "Gradient error", "Note", "Adam + L-BFGS", "Training, s", "CPU"]


@dataclass(frozen=True)
class Row:
    """It may start from the network of the row with the overrides `after`."""

    experiment: str
    paper: str
    overrides: tuple[str, ...] = ()
    seeds: range = range(1)
    after: tuple[str, ...] = ()

    def folders(self, root: Path) -> list[Path]:
        return [root / "_".join([self.experiment, *self.overrides, f"seed={seed}"]) for seed in self.seeds]


def rows(full: bool) -> list[Row]:
    return [
        Row("laplace_square", "1e-6", ("sampler.delta=1e-2",), range(5)),
        Row("laplace_square", "1e-6", (), range(5)),
        Row("laplace_square_adf", "1e-3", ("sampler.delta=1e-2",), range(5)),
        Row("laplace_square_adf", "1e-1", (), range(5)),
        Row("laplace_oscillatory", "2e-3 near the edges, more inside; loss 4.76", () if full else SINGLE),
        *([] if full else [Row("laplace_oscillatory", "the same", ("optimizer.adam.epochs=0",), after=SINGLE)]),
        Row("laplace_oscillatory_siren", "like tanh; loss 3.85", () if full else TENTH),
        Row("poisson_quad", "1e-9; gradient 1e-7"),
        *(Row("poisson_quad_ritz", "1e-4; energy 2e-6", (f"sampler.order={order}",)) for order in (2, 3, 5, 6, 7)),
        Row("nonlinear_poisson", "1e-5; gradient 1e-3"),
        Row("parametric_quad", "1e-6"),
        Row("inverse_heat", "source 0.5%"),
        Row("eikonal_pentagon", "1e-2"),
        Row("eikonal_pentagon", "1e-2", () if full else SINGLE, range(1, 5)),
    ]


def run(row: Row, root: Path) -> None:
    for seed, path in zip(row.seeds, row.folders(root), strict=True):
        folder = RunFolder(path)
        if not folder.holds_run():
            command = ["run", f"experiment={row.experiment}", *row.overrides, f"seed={seed}", f"output_dir={path}"]
            if row.after:
                command.append(f"init_from='{Row(row.experiment, '', row.after).folders(root)[0]}'")
        elif (folder.result() or {"status": "interrupted"})["status"] == "interrupted":
            command = ["resume", str(path)]
        else:
            continue
        if subprocess.run([*TFI, *command], check=False).returncode == 130:
            raise SystemExit(130)


def error_near_edges(folder: RunFolder, band: float) -> float:
    problem = Plan.reopen(folder, trusted=False).problem
    points = fan(problem.polygon).points
    near = torch.tensor(points[problem.polygon.depths(points).min(axis=0) <= band])
    return float((load(folder.path)(near) - exact_reference(problem)(near)[0]).abs().max())


def source_error(folder: RunFolder) -> float:
    """The inverse example's, relative to the peak of the true source."""
    x, y = fan(Plan.reopen(folder, trusted=False).problem.polygon).points.T
    found = np.array(list(load(folder.path).unknowns.values())) @ [x**0, x, y, x * x, y * y, x * y]
    true = 60 * (x + y)
    return np.abs(found - true).max() / true.max()


def remark(row: Row, folder: RunFolder, results: list[dict]) -> str:
    loss = results[0]["metrics"]["loss"]
    notes = ["**shortened**, in float32"] if row.overrides == TENTH else []
    notes += ["from the network of the row above"] if row.after else []
    if row.experiment.startswith("laplace_oscillatory"):
        notes += [f"{short(error_near_edges(folder, 0.05))} within 0.05 of the edges", f"loss {loss:.3g}"]
    if row.experiment == "poisson_quad_ritz":
        notes.append(f"energy off by {short(loss - 103 / 48)}")
    if row.experiment == "inverse_heat":
        notes.append(f"source off by {short(source_error(folder))} of its peak")
    if len(results) > 1:
        notes.append(f"worst seed {short(max(result['metrics']['max_abs_error'] for result in results))}")
    if failed := sum(result["status"] == "failed" for result in results):
        notes.append(f"{failed} `failed`")
    return "; ".join(notes)


def line(row: Row, root: Path, earlier: list[list[str]]) -> list[str]:
    folders = [RunFolder(path) for path in row.folders(root)]
    name = " ".join([row.experiment, *(() if row.overrides == TENTH else row.overrides)])
    label = [f"`{name}`", "-".join(map(str, sorted({row.seeds[0], row.seeds[-1]})))]
    results = [result for folder in folders if (result := folder.result()) and result["status"] != "interrupted"]
    if len(results) < len(row.seeds):
        return next((cells for cells in earlier if cells[:2] == label), [*label, row.paper, "not run", *[""] * 5])
    phases = folders[0].config()["optimizer"]
    errors = [
        short(median(result["metrics"][key] for result in results)) for key in ("max_abs_error", "max_grad_error")
    ]
    budget = f"{phases['adam']['epochs']:,} + {phases['lbfgs']['epochs']:,}"
    seconds = f"{median(result['seconds']['train'] for result in results):.0f}"
    return [*label, row.paper, *errors, remark(row, folders[0], results), budget, seconds, processor()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--full", action="store_true")
    parser.add_argument("--folder", type=Path, default=ROOT / "runs/reproduce")
    arguments = parser.parse_args()
    examples = rows(arguments.full)
    known = list(dict.fromkeys(row.experiment for row in examples))
    for name in set(arguments.names) - set(known):
        parser.error(f"{name} is not one of {', '.join(known)}")
    for name in arguments.names or known:
        for row in examples:
            if row.experiment == name:
                run(row, arguments.folder)
    earlier = published("results.md", "paper")
    publish("results.md", "paper", table(HEADER, [line(row, arguments.folder, earlier) for row in examples]))


if __name__ == "__main__":
    main()
