"""On one thread: the time to 1e-9 beside NGSolve, and the cost of a comb with few teeth and with many.

Only a run with the default options is published.
"""

import argparse
import json
import tempfile
from importlib import import_module
from importlib.metadata import version
from math import inf
from pathlib import Path

import numpy as np

from benchmarks.process import in_own_process
from benchmarks.publish import hardware, publish, short, table

PROBLEMS = ["l_shape", "laplace_oscillatory"]


def one(part: str, *words: str) -> object:
    """Each part imports only what it needs, since torch can crash in a process that has loaded NGSolve."""
    if part == "comb":
        return import_module("benchmarks.pieces.comb").cost(*map(json.loads, words))
    if part == "truth":
        name, path = words
        return np.savez(path, *import_module("benchmarks.pieces.race_ngsolve").truth(name))
    name, path, repeats = words
    return import_module(f"benchmarks.pieces.race_{part}").finish(name, *np.load(path).values(), int(repeats))


def race_table(repeats: int) -> str:
    rows = []
    for name in PROBLEMS:
        with tempfile.TemporaryDirectory() as scratch:
            in_own_process(__package__, "truth", name, truth := Path(scratch) / "truth.npz")
            ours, theirs = finishes = [
                in_own_process(__package__, part, name, truth, repeats) for part in ("tfi", "ngsolve")
            ]
        cells = [
            f"{f'{seconds:.3g} s' if seconds < inf else 'not reached'} ({short(error)}; {setting})"
            for seconds, error, setting in finishes
        ]
        rows.append([f"`{name}`", *cells, f"{ours[0] / theirs[0]:.1f}"])
    return table(["Time to 1e-9", "tfi precise", "NGSolve", "Ratio"], rows)


def comb_table(teeth: list[int], tolerance: float | None) -> str:
    few, many = costs = [in_own_process(__package__, "comb", count, json.dumps(tolerance)) for count in teeth]
    sizes = ["seconds", "megabytes", "pieces"]
    rows = [
        [f"{count} teeth", *(f"{cost[key]:.4g}" for key in sizes), short(cost["estimate"]), cost["status"]]
        for count, cost in zip(teeth, costs, strict=True)
    ]
    ratios = ["Ratio", *(f"{many[key] / few[key]:.1f}" if few[key] else "" for key in sizes), "", ""]
    return table(
        ["Torsion of a comb", "Seconds", "MB above the imports", "Pieces", "Estimate", "Status"], [*rows, ratios]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["race", "comb"])
    parser.add_argument("--repeats", type=int, default=3, help="of each time to 1e-9; default: %(default)s")
    parser.add_argument("--teeth", type=int, nargs=2, default=[5, 50], help="default: %(default)s")
    parser.add_argument("--tolerance", type=float, help="for the combs; by default tfi's own")
    parser.add_argument("--one", nargs="+", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.one:
        print(json.dumps(one(*arguments.one)))
        return
    parts = [race_table(arguments.repeats)] if arguments.only != "comb" else []
    parts += [comb_table(arguments.teeth, arguments.tolerance)] if arguments.only != "race" else []
    text = "\n\n".join([*parts, f"One thread. NGSolve {version('ngsolve')}. Hardware: {hardware()}."])
    if arguments == parser.parse_args([]):
        publish("speed.md", "pieces", text)
    else:
        print(text)


if __name__ == "__main__":
    main()
