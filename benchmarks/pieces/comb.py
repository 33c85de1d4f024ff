"""Time and memory for the torsion of a comb. No two teeth are alike, so no work can be shared between them."""

import resource
import sys
import time
from typing import Any

from benchmarks.peers.with_tfi import warm_up
from tfi_cli import solve

GOLDEN = (5**0.5 - 1) / 2


def vertices(teeth: int) -> list[list[float]]:
    """The back, the teeth and the gaps are each a unit wide. The teeth are from 1 to 3 high."""
    points = [[0.0, 0.0], [2.0 * teeth - 1, 0.0]]
    for i in reversed(range(teeth)):
        top = round(2 + 2 * (i * GOLDEN % 1), 3)
        points += [[2 * i + 1, 1], [2 * i + 1, top], [2 * i, top], [2 * i, 1]]
    return points[:2] + points[3:-1]


def _peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def cost(teeth: int, tolerance: float | None) -> dict[str, Any]:
    """Needs a process of its own. The memory is its peak above that of the imports."""
    warm_up()
    bare, started = _peak_megabytes(), time.perf_counter()
    problem = {"geometry": {"vertices": vertices(teeth)}, "boundary": {"value": 0}, "pde": {"equation": "-lap(u) = 2"}}
    solution = solve(problem, tolerance=tolerance, threads=1)
    return {
        "seconds": time.perf_counter() - started,
        "megabytes": _peak_megabytes() - bare,
        "pieces": len(solution._model.pieces({}).cycles),
        "estimate": solution.metrics["error_estimate"],
        "status": solution.status,
    }
