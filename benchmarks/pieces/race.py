"""The time to a true error of 1e-9. Each solver gets the quickest of its settings that reach it.

Meshing and set-up are timed, and for tfi the error estimate too. Evaluating the solution is not.
"""

import time
from collections.abc import Callable
from math import inf
from typing import Any, NamedTuple

import numpy as np

TARGET = 1e-9


class Finish(NamedTuple):
    seconds: float
    error: float
    setting: str


def first_to_finish(solves: dict[str, Callable[[], Any]], errors: Callable[[Any], np.ndarray], repeats: int) -> Finish:
    """The first of the solves to reach the target, at its best time. If none does, the time is infinite."""

    def timed(solve: Callable[[], Any]) -> tuple[float, Any]:
        started, solution = time.perf_counter(), solve()
        return time.perf_counter() - started, solution

    for setting, solve in solves.items():
        seconds, solution = timed(solve)
        if (error := float(np.abs(errors(solution)).max())) <= TARGET:
            return Finish(min([seconds, *(timed(solve)[0] for _ in range(repeats - 1))]), error, setting)
    return Finish(inf, error, setting)
