"""Where a series ends whose terms come from layers that shrink into a singular point.

There u is a sum of powers of the distance and its logarithm, so the terms are a sum of geometric sequences. No point
can come close enough to see their end: r^0.1 is still 0.025 at r = 1e-16.
"""

import numpy as np

WEAKEST = 1e-8  # of a singular term against the formula's size, below which it is taken for an error


def remainders(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sum of what follows the `terms` (..., n), and its error, by Wynn's epsilon algorithm."""
    column = np.cumsum(terms, axis=-1)
    before, column = np.zeros_like(column), column - column[..., -1:]
    best, least = np.zeros(terms.shape[:-1]), np.full(terms.shape[:-1], np.inf)
    with np.errstate(all="ignore"):
        slowness = 1 / (1 - np.nan_to_num(np.abs(terms[..., -1] / terms[..., -2])).clip(0, 0.99))
        while column.shape[-1] >= 3:
            error = np.abs(np.diff(column[..., -3:])).sum(axis=-1)
            best, least = np.where(error < least, column[..., -1], best), np.fmin(error, least)
            for _ in range(2):
                before, column = column, before[..., 1 : column.shape[-1]] + 1 / np.diff(column)
    return best, least * slowness


def divergence(terms: np.ndarray, layers: np.ndarray, scale: float) -> np.ndarray:
    """1 or -1 for each series whose sum is infinite, else 0. `terms` is (fields, ..., n), the last at `layers`.

    A solution also holds, at the size of its error, singular terms that the true one lacks. So the two finest fields
    must agree.
    """
    coarse, fine = terms[-2:][0][..., -3:], terms[-1][..., -3:]
    with np.errstate(all="ignore"):
        earlier, ratio = np.moveaxis(fine[..., 1:] / fine[..., :-1], -1, 0)
        lasting = (np.minimum(earlier, ratio) > 0.9) & (ratio > 1 - 1e-5 - np.abs(ratio - earlier) / 2)
        agreed = (np.abs(coarse - fine) < 0.1 * np.abs(fine)).all(axis=-1)
        strong = np.abs(fine[..., -1]) / ratio**layers > WEAKEST * scale
    return np.where(lasting & agreed & strong, np.sign(fine[..., -1]), 0.0)
