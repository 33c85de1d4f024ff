"""Each seed's reference and its solution by tfi, computed once and kept apart in runs/domains."""

import hashlib
import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.domains.draw import Drawn, comparison_points
from benchmarks.domains.statement import config, placed
from benchmarks.process import in_own_process
from benchmarks.publish import ROOT

FOLDER = ROOT / "runs/domains"
Result = dict[str, Any]
"""`values` are u at the comparison points, in the drawn units. If the solver raised, there is a `failure` instead."""


def _kept(path: Path, drawn: Drawn, compute: Callable[[np.ndarray], Result], again: bool) -> Result:
    """A file counts only if it is of this very problem and these points."""
    points = comparison_points(drawn)
    key = hashlib.sha256(json.dumps([config(drawn), points.round(12).tolist()]).encode()).hexdigest()
    if not again and path.exists() and (result := json.loads(path.read_text()))["key"] == key:
        return result
    started = time.perf_counter()
    try:
        result = compute(points)
    except Exception as error:  # one seed's failure is a finding, and must not end the others
        result = {"failure": f"{type(error).__name__}: {error}"}
    result = {"key": key, "seconds": time.perf_counter() - started} | result
    path.parent.mkdir(parents=True, exist_ok=True)
    (partial := path.with_suffix(f".{time.time_ns()}.partial")).write_text(json.dumps(result))
    partial.replace(path)
    return result


def by_elements(seed: int, drawn: Drawn, again: bool = False) -> Result:
    """In a process of its own, since torch can crash in one that has loaded NGSolve."""

    def compute(points: np.ndarray) -> Result:
        return in_own_process(__package__, seed)

    return _kept(FOLDER / f"reference/{seed}.json", drawn, compute, again)


def by_tfi(seed: int, drawn: Drawn, tolerance: float, again: bool = False) -> Result:
    from tfi_cli import solve
    from tfi_cli.cli.main import keep_freed_memory

    def compute(points: np.ndarray) -> Result:
        solution = solve(config(drawn), tolerance=tolerance, threads=1)
        estimate = solution.metrics["error_estimate"]
        return {
            "status": solution.status,
            "reason": solution.reason,
            "seconds": solution.seconds["setup"] + solution.seconds["train"],
            "pieces": len(solution._model.pieces({}).cycles),
            "estimate": np.inf if estimate is None else estimate / drawn.units.value,
            "values": (solution(placed(points, drawn.units)) / drawn.units.value).tolist(),
        }

    keep_freed_memory()
    return _kept(FOLDER / f"tfi_{tolerance:g}/{seed}.json", drawn, compute, again)
