"""Error against time, with the clock stopped while the error is measured."""

import time
from collections.abc import Callable

import numpy as np


class OutOfTime(Exception):
    """The budget is spent."""


class Curve:
    """`points` (M, 2) are where `expected` (M,) holds. Each sample is (seconds, max error)."""

    def __init__(self, points: np.ndarray, expected: np.ndarray, budget: float) -> None:
        self.points, self.expected, self.budget = points, expected, budget
        self.samples: list[tuple[float, float]] = []
        self.restart()

    def restart(self) -> None:
        self.started = time.perf_counter()

    def measure(self, solution: Callable[[np.ndarray], np.ndarray]) -> None:
        seconds = time.perf_counter() - self.started
        self.samples.append((seconds, float(np.abs(np.ravel(solution(self.points)) - self.expected).max())))
        self.started = time.perf_counter() - seconds

    def tick(self, solution: Callable[[np.ndarray], np.ndarray]) -> None:
        """For a training loop: measures at geometrically spaced times, and ends the loop with the budget."""
        seconds = time.perf_counter() - self.started
        if seconds > min(self.budget, 1.15 * self.samples[-1][0] if self.samples else 0):
            self.measure(solution)
        if seconds > self.budget:
            raise OutOfTime
