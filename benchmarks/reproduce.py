"""Run the paper's examples, all or by name, and write their table in docs/results.md.

Finished runs are skipped and interrupted ones resumed. The oscillatory, inverse and eikonal examples, which take hours
together, are shortened unless --full is given.
"""

import argparse
import subprocess
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.publish import ROOT, TFI, hardware, publish, short, table
from tfi_cli.geometry.mesh import fan
from tfi_cli.geometry.polygon import Polygon
from tfi_cli.runs.folder import RunFolder

TENTH = ("optimizer.adam.epochs=7500", "optimizer.lbfgs.epochs=500", "dtype=float32")
INVERSE, EIKONAL = ("optimizer.lbfgs.epochs=10000",), ("optimizer.lbfgs.epochs=1000", "dtype=float32")
BRIEF = (*EIKONAL, "sampler.points=1500")
SHORTENED = (TENTH, INVERSE, EIKONAL, BRIEF)


@dataclass(frozen=True)
class Row:
    experiment: str
    paper: str
    overrides: tuple[str, ...] = ()
    seeds: range = range(1)

    def folders(self, root: Path) -> list[Path]:
        return [root / "_".join([self.experiment, *self.overrides, f"seed={seed}"]) for seed in self.seeds]


def rows(full: bool) -> list[Row]:
    return [
        Row("laplace_square", "1e-6", ("sampler.delta=1e-2",), range(5)),
        Row("laplace_square", "1e-6", (), range(5)),
        Row("laplace_square_adf", "1e-3", ("sampler.delta=1e-2",), range(5)),
        Row("laplace_square_adf", "1e-1", (), range(5)),
        Row("laplace_oscillatory", "2e-3 near the edges, more inside", () if full else TENTH),
        Row("laplace_oscillatory_siren", "like tanh", () if full else TENTH),
        Row("poisson_quad", "1e-9; gradient 1e-7"),
        *(Row("poisson_quad_ritz", "1e-4; energy 2e-6", (f"sampler.order={order}",)) for order in (2, 3, 5, 6, 7)),
        Row("nonlinear_poisson", "1e-5; gradient 1e-3"),
        Row("parametric_quad", "1e-6"),
        Row("inverse_heat", "source 0.5%", () if full else INVERSE),
        Row("eikonal_pentagon", "1e-2", () if full else EIKONAL, range(5 if full else 1)),
        *([] if full else [Row("eikonal_pentagon", "1e-2", BRIEF, range(1, 5))]),
    ]


def run(row: Row, root: Path) -> None:
    for seed, path in zip(row.seeds, row.folders(root), strict=True):
        folder = RunFolder(path)
        if not folder.holds_run():
            command = ["run", f"experiment={row.experiment}", *row.overrides, f"seed={seed}", f"output_dir={path}"]
        elif (folder.result() or {"status": "interrupted"})["status"] == "interrupted":
            command = ["resume", str(path)]
        else:
            continue
        if subprocess.run([*TFI, *command], check=False).returncode == 130:
            raise SystemExit(130)


def remark(row: Row, results: list[dict]) -> str:
    first = results[0]
    notes = ["**shortened**" + ", in float32" * ("dtype=float32" in row.overrides)] * (row.overrides in SHORTENED)
    if row.experiment == "poisson_quad_ritz":
        return f"energy off by {short(first['metrics']['loss'] - 103 / 48)}"
    if row.experiment == "inverse_heat":
        x, y = fan(Polygon(np.array([[0, 0], [1, 0], [1, 0.5], [0.5, 1], [0, 0.5]]))).points.T
        found = np.array(list(first["unknowns"].values())) @ [x**0, x, y, x * x, y * y, x * y]
        notes.append(f"source off by {np.abs(found - 60 * (x + y)).max() / 90:.3%} of its peak")
    notes += ["a tenth of the points"] * (row.overrides == BRIEF)
    if len(results) > 1:
        notes.append(f"worst seed {short(max(result['metrics']['max_abs_error'] for result in results))}")
    if failed := sum(result["status"] == "failed" for result in results):
        notes.append(f"{failed} `failed`")
    return "; ".join(notes)


def line(row: Row, root: Path) -> list[object]:
    folders = [RunFolder(path) for path in row.folders(root)]
    name = " ".join([row.experiment, *(() if row.overrides in SHORTENED else row.overrides)])
    results = [result for folder in folders if (result := folder.result()) and result["status"] != "interrupted"]
    if len(results) < len(row.seeds):
        return [f"`{name}`", row.paper, "not run", *[""] * 5]
    phases = folders[0].config()["optimizer"]
    errors = [
        short(median(result["metrics"][key] for result in results)) for key in ("max_abs_error", "max_grad_error")
    ]
    budget = f"{phases['adam']['epochs']:,} + {phases['lbfgs']['epochs']:,}"
    seconds = f"{median(result['seconds']['train'] for result in results):.0f}"
    return [
        f"`{name}`",
        row.paper,
        *errors,
        remark(row, results),
        budget,
        "-".join(map(str, sorted({row.seeds[0], row.seeds[-1]}))),
        seconds,
    ]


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
    header = ["Example", "Paper", "Max error", "Gradient error", "Note", "Adam + L-BFGS epochs", "Seeds", "Training, s"]
    text = table(header, [line(row, arguments.folder) for row in examples])
    publish("results.md", "paper", f"{text}\n\nHardware: {hardware()}; one thread for each run.")


if __name__ == "__main__":
    main()
