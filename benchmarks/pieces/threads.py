"""The seconds of a solve, and of its whole run, on so many threads."""

from benchmarks.peers.with_tfi import warm_up
from benchmarks.pieces.comb import statement
from tfi_cli import solve

PROBLEMS = {"A comb of 50 teeth": statement(50), "`cavity`": {"experiment": "cavity"}}


def seconds(name: str, threads: int) -> list[float]:
    warm_up()
    found = solve(PROBLEMS[name], threads=threads).seconds
    return [found["train"], found["total"]]
