"""The time and memory of one solve."""

import resource
import sys
import time
from typing import Any

from benchmarks.peers.with_tfi import warm_up
from tfi_cli import Solution, solve

MAX_SECONDS = 86_400  # so that the clock never ends a solve


def _peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def measured(problem: dict[str, Any], tolerance: float | None) -> tuple[Solution, dict[str, Any]]:
    """Needs a process of its own. The memory is its peak above that of the imports."""
    warm_up()
    bare, started = _peak_megabytes(), time.perf_counter()
    solution = solve(problem | {"optimizer": {"max_seconds": MAX_SECONDS}}, tolerance=tolerance, threads=1)
    return solution, {
        "seconds": time.perf_counter() - started,
        "megabytes": _peak_megabytes() - bare,
        "pieces": len(solution._model.pieces(solution._model.problem.typical_setting()).cycles),
        "estimate": solution.metrics["error_estimate"],
        "status": solution.status,
    }
