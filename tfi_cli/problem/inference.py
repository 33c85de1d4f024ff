"""What a least-squares fit says about its unknowns and about its data, from the linearisation at its end."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from tfi_cli.problem.observations import Observations
from tfi_cli.problem.statement import Problem

STRONG = 0.9  # a correlation
FALSE_ALARM = 1e-3  # the chance that sound data, with normal noise, are called into question
MOST_STRAYS = 5
NEGLIGIBLE = 1e-6  # a misfit, as a share of the range of the data


@dataclass(frozen=True, eq=False)
class Fit:
    """For these `values` (n,) of the unknowns, u is `fitted` (m,) at the rows, give or take the solver's `blur`.

    `slopes` (m, n) are its derivatives by the unknowns.
    """

    problem: Problem
    values: np.ndarray
    fitted: np.ndarray
    slopes: np.ndarray
    blur: float

    @property
    def data(self) -> Observations:
        assert self.problem.data is not None
        return self.problem.data

    @cached_property
    def misfits(self) -> np.ndarray:
        """Weighted, so that all have the same noise, and their norm is a root mean square."""
        return np.sqrt(self.data.shares) * (self.fitted - self.data.values)

    @cached_property
    def jacobian(self) -> np.ndarray:
        return np.sqrt(self.data.shares)[:, None] * self.slopes

    @property
    def effects(self) -> np.ndarray:
        """The largest slope of each unknown at a row that counts."""
        return np.abs(self.slopes[self.data.shares > 0]).max(axis=0)

    @cached_property
    def free(self) -> np.ndarray:
        """Which unknowns are not on a bound."""
        return (self.values != self.problem.limits()).all(axis=0)

    @property
    def spare_rows(self) -> int:
        """The degrees of freedom."""
        return int(np.count_nonzero(self.data.shares) - self.free.sum())

    @cached_property
    def scatter(self) -> float:
        """The standard deviation of a weighted misfit, as the misfits show it."""
        return float(np.linalg.norm(self.misfits)) / self.spare_rows**0.5 if self.spare_rows > 0 else np.nan

    @cached_property
    def stated_noise(self) -> float | None:
        """The same, as the column sigma states it."""
        return None if self.data.sigma is None else float(np.max(np.sqrt(self.data.shares) * self.data.sigma))

    @cached_property
    def _gains(self) -> np.ndarray:
        """(n, m): how each unknown answers a change of each weighted reading."""
        gains, columns = np.zeros(self.slopes.T.shape), self.jacobian[:, self.free]
        norms = np.linalg.norm(columns, axis=0).clip(1e-150)
        gains[self.free] = np.linalg.pinv(columns / norms, 1e-12) / norms[:, None]
        return gains

    @cached_property
    def standard_errors(self) -> np.ndarray:
        """From the noise. NaN for an unknown on a bound, and for all if nothing tells how large the noise is."""
        return np.where(self.free, (self.stated_noise or self.scatter) * np.linalg.norm(self._gains, axis=1), np.nan)

    @cached_property
    def solver_errors(self) -> np.ndarray:
        """The most that the blur of u can move each unknown, plus the step that was not taken."""
        return self.blur * np.abs(self._gains) @ np.sqrt(self.data.shares) + np.abs(self._gains @ self.misfits)

    def strong_correlations(self) -> list[tuple[str, str, float]]:
        """The strongest first."""
        rows = self._gains / np.linalg.norm(self._gains, axis=1, keepdims=True).clip(1e-150)
        matrix = (rows @ rows.T).clip(-1, 1)
        pairs = [(a, b, float(matrix[i, j])) for (i, a), (j, b) in combinations(enumerate(self.problem.unknowns), 2)]
        return sorted((pair for pair in pairs if abs(pair[2]) >= STRONG), key=lambda pair: -abs(pair[2]))

    def exceeds_sigma(self, scatter: float, spare_rows: int) -> bool:
        """By the chi-squared test."""
        from scipy.special import chdtri

        if self.stated_noise is None or spare_rows < 1:
            return False
        return bool(scatter > self.stated_noise * (chdtri(spare_rows, FALSE_ALARM) / spare_rows) ** 0.5)

    def strays(self) -> dict[int, float]:
        """The rows that are far out of line, each with the value that the other rows predict for it.

        The worst few are set aside in turn, and tested against the rest, so that two cannot hide each other.
        """
        rows, found, count = np.flatnonzero(self.data.shares), {}, 0
        floor = max(10 * self.blur, NEGLIGIBLE * np.ptp(self.data.values[rows]))
        for _ in range(min(MOST_STRAYS, (self.spare_rows + 1) // 3)):
            place, miss, significant = self._worst(rows)
            row, rows = int(rows[place]), np.delete(rows, place)
            found[row] = float(self.data.values[row] + miss)
            count = len(found) if significant and abs(miss) > floor else count
        return dict(list(found.items())[:count])

    def _worst(self, rows: np.ndarray) -> tuple[int, float, bool]:
        """The place among `rows` of the largest studentised misfit, by how much a fit without it misses it, and
        whether noise cannot explain that.
        """
        from scipy.special import ndtri, stdtrit

        columns = self.jacobian[rows][:, self.free]
        basis, sizes, _ = np.linalg.svd(columns / np.linalg.norm(columns, axis=0).clip(1e-150), full_matrices=False)
        basis = basis[:, sizes > 1e-8]
        left = self.misfits[rows] - basis @ (basis.T @ self.misfits[rows])
        slack = (1 - (basis**2).sum(axis=1)).clip(1e-9)
        place = int(np.argmax(scores := np.abs(left) / np.sqrt(slack)))
        spare, level = len(rows) - basis.shape[1] - 1, 1 - FALSE_ALARM / 2 / len(rows)
        scatter = (max(left @ left - scores[place] ** 2, 0) / spare) ** 0.5
        trusted = self.stated_noise is not None and not self.exceeds_sigma(scatter, spare)
        limit = ndtri(level) * self.stated_noise if trusted else stdtrit(spare, level) * scatter
        return place, left[place] / slack[place] / self.data.shares[rows[place]] ** 0.5, bool(scores[place] > limit)
