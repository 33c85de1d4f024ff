"""Collocation in time at Radau's points, which is L-stable and of order 2 s - 1 at the end of a step."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial.legendre import legder, legroots, legval, legvander


@dataclass(frozen=True, eq=False)
class Radau:
    """For a step of length 1: the rates at the `nodes` are `slopes` @ (values there - value at 0).

    `series` takes those values to their Legendre coefficients.
    """

    nodes: np.ndarray
    slopes: np.ndarray
    series: np.ndarray

    @cached_property
    def shift(self) -> float:
        """The real number that is nearest to all eigenvalues of the slopes at once."""
        sizes = np.abs(np.linalg.eigvals(self.slopes))
        return float((sizes.min() + 2 * sizes.max()) / 3)

    @cached_property
    def cayley(self) -> np.ndarray:
        """Times this, a correction that was solved for with the shift s in place of the slopes shrinks every error.

        For a mode of the rate r, and an eigenvalue d of the slopes, the factor is (s - d) (s - r) / ((s + d) (s + r)).
        """
        return np.asarray(2 * self.shift * np.linalg.inv(self.slopes + self.shift * np.eye(len(self.nodes))))

    def shares(self, fractions: np.ndarray, degree: int | None = None) -> np.ndarray:
        """(nodes, M): of the values at the nodes in those at fractions of the step, from a series up to a degree."""
        count = len(self.nodes) if degree is None else degree + 1
        return (legvander(2 * fractions - 1, count - 1) @ self.series[:count]).T


@cache
def radau(stages: int) -> Radau:
    roots = np.sort(legroots([0] * (stages - 1) + [-1, 1]).real)
    roots[-1] = 1
    slopes = 2 * legval(roots, legder(np.linalg.inv(legvander(np.append(-1, roots), stages)))).T[:, 1:]
    return Radau((roots + 1) / 2, slopes, np.linalg.inv(legvander(roots, stages - 1)))
