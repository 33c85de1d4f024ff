"""The time to a true error beside NGSolve; the cost of a comb, a drilled plate and a span as they grow; two threads.

Each table is published between its own markers, and only if all options but --only have their defaults.
"""

import argparse
import json
import tempfile
from importlib import import_module
from importlib.metadata import version
from math import inf
from pathlib import Path

import numpy as np

from benchmarks.pieces.race import TRACKS
from benchmarks.process import in_own_process
from benchmarks.publish import hardware, publish, short, table

SHAPES = {
    "comb": ("Torsion of a comb", "teeth"),
    "plate": ("Potential in a plate", "holes"),
    "span": ("A membrane", "periods"),
}


def one(part: str, *words: str) -> object:
    """Each part imports only what it needs, since torch can crash in a process that has loaded NGSolve."""
    if part in SHAPES:
        return import_module(f"benchmarks.pieces.{part}").cost(*map(json.loads, words))
    if part == "threads":
        return import_module("benchmarks.pieces.threads").seconds(words[0], int(words[1]))
    if part == "truth":
        name, path = words
        return np.save(path, import_module("benchmarks.pieces.race_ngsolve").truth(name))
    name, path, repeats = words
    return import_module(f"benchmarks.pieces.race_{part}").finish(name, np.load(path), int(repeats))


def _captioned(text: str, *remarks: str) -> str:
    return f"{text}\n\n" + " ".join(["One thread.", *remarks, f"Hardware: {hardware()}."])


def race_table(names: list[str], repeats: int) -> str:
    rows = []
    for name in names:
        with tempfile.TemporaryDirectory() as scratch:
            in_own_process(__package__, "truth", name, truth := Path(scratch) / "truth.npy")
            ours, theirs = finishes = [
                in_own_process(__package__, part, name, truth, repeats) for part in ("tfi", "ngsolve")
            ]
        cells = [
            f"{f'{seconds:.3g} s' if seconds < inf else 'not reached'} ({short(error)}; {setting})"
            for seconds, error, setting in finishes
        ]
        rows.append(
            [f"`{name}`", f"{TRACKS[name].target:.0e}".replace("e-0", "e-"), *cells, f"{ours[0] / theirs[0]:.1f}"]
        )
    header = ["Problem", "Error", "tfi precise", "NGSolve", "Ratio"]
    return _captioned(table(header, rows), f"NGSolve {version('ngsolve')}.")


def growth_table(shape: str, counts: list[int], tolerance: float | None) -> str:
    """The ratios are of the last count's figures to the first's."""
    costs = [in_own_process(__package__, shape, count, json.dumps(tolerance)) for count in counts]
    (title, features), few, many = SHAPES[shape], costs[0], costs[-1]
    sizes, errors = ["seconds", "megabytes", "pieces"], [key for key in ("estimate", "error") if key in few]
    rows = [
        [
            f"{count} {features.removesuffix('s' * (count == 1))}",
            *(f"{float(f'{cost[key]:.4g}'):g}" for key in sizes),
            *(short(cost[key]) for key in errors),
            cost["status"],
        ]
        for count, cost in zip(counts, costs, strict=True)
    ]
    if len(costs) > 1:
        ratios = [f"{many[key] / few[key]:.1f}" if few[key] else "" for key in sizes]
        rows.append(["Ratio", *ratios, *[""] * len(errors), ""])
    header = [title, "Seconds", "MB above the imports", "Pieces", *map(str.capitalize, errors), "Status"]
    doubts = [cost["doubt"] for cost in costs if "doubt" in cost]
    remarks = [f"The error is against a multipole series that is good to {short(max(doubts))}."] if doubts else []
    return _captioned(table(header, rows), *remarks)


def threads_table() -> str:
    rows = []
    for name in ["A comb of 50 teeth", "`cavity`"]:
        pairs = zip(*(in_own_process(__package__, "threads", name, count) for count in (1, 2)), strict=True)
        rows.append([name, *(f"{one:.3g} s to {two:.3g} s: {one / two:.2f} times" for one, two in pairs)])
    return table(["From one thread to two", "The solve", "The whole run"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["race", *SHAPES, "threads"])
    parser.add_argument("--problems", nargs="+", choices=TRACKS, default=list(TRACKS), help="of the race")
    parser.add_argument("--repeats", type=int, default=3, help="of each short time in the race; default: %(default)s")
    parser.add_argument("--teeth", type=int, nargs="+", default=[5, 50], help="default: %(default)s")
    parser.add_argument("--holes", type=int, nargs="+", default=[10, 100], help="default: %(default)s")
    parser.add_argument("--tolerance", type=float, help="by default tfi's own for the combs, and 1e-6 for the plates")
    parser.add_argument("--one", nargs="+", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.one:
        print(json.dumps(one(*arguments.one)))
        return
    tables = {
        "race": lambda: race_table(arguments.problems, arguments.repeats),
        "comb": lambda: growth_table("comb", arguments.teeth, arguments.tolerance),
        "plate": lambda: growth_table("plate", arguments.holes, arguments.tolerance),
        "span": lambda: growth_table("span", [1, 10], arguments.tolerance),
        "threads": threads_table,
    }
    standard = vars(arguments) | {"only": None} == vars(parser.parse_args([]))
    for name in [arguments.only] if arguments.only else tables:
        if standard:
            publish("speed.md", name, tables[name]())
        else:
            print(tables[name](), flush=True)


if __name__ == "__main__":
    main()
