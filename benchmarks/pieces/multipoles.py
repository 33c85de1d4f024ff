"""The plate's potential as a series fitted by least squares. Nothing here comes from tfi. Points are complex numbers.

Each hole has a logarithm and negative powers, with their eight odd images in the square's sides and corners. What
remains is harmonic for a side's length around the square, so that a polynomial of low degree gives it.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr_multiply, solve_triangular

DEGREE = 24
BATCH = 500  # points at which all terms are held at once


class Plate(NamedTuple):
    """The square |x|, |y| < half, less the discs with these centres (N,) and radii (N,)."""

    half: float
    centres: np.ndarray
    radii: np.ndarray

    @property
    def orders(self) -> np.ndarray:
        """(N,). At the same gap, a larger hole needs more powers."""
        return np.ceil(12 + 80 * self.radii).astype(int)


def _terms(plate: Plate, points: np.ndarray) -> np.ndarray:
    """(M, terms), all harmonic in the plate."""
    steps = np.array(list(product([-1, 0, 1], repeat=2)))
    mirrors = 1 - 2 * abs(steps)
    images = (2 * plate.half * steps + mirrors * np.stack([points.real, points.imag], axis=1)[:, None]) @ [1, 1j]
    signs, columns = mirrors.prod(axis=1), [np.ones((len(points), 1))]

    def powers(base: np.ndarray, count: int) -> np.ndarray:
        return np.repeat(base[..., None], count, axis=-1).cumprod(axis=-1).view(float)

    for centre, radius, order in zip(plate.centres, plate.radii, plate.orders, strict=True):
        inverse = radius / (images - centre)
        columns += [np.log(abs(inverse)) @ signs[:, None], signs @ powers(inverse, order)]
    return np.hstack([*columns, powers(points / (2**0.5 * plate.half), DEGREE)])


def _boundary(plate: Plate, density: int) -> tuple[np.ndarray, np.ndarray]:
    """Points (M,), `density` to each power of a hole, and u (M,) there."""
    side = plate.half * (1 + 1j * np.cos(np.linspace(0, np.pi, density * DEGREE)))
    outline = np.outer([1, 1j, -1, -1j], side).ravel()
    rims = [
        centre + radius * np.exp(2j * np.pi * np.arange(count) / count)
        for centre, radius, count in zip(plate.centres, plate.radii, density * plate.orders, strict=True)
    ]
    points = np.concatenate([outline, *rims])
    return points, (np.arange(len(points)) >= len(outline)).astype(float)


def series(plate: Plate, points: np.ndarray) -> tuple[np.ndarray, float]:
    """u (M,), and its largest misfit on a finer sample of the boundary, which bounds its error inside."""
    fitted, data = _boundary(plate, 3)
    projected, triangle = qr_multiply(_terms(plate, fitted), data, overwrite_a=True)
    weights = solve_triangular(triangle, projected)

    def values(places: np.ndarray) -> np.ndarray:
        return np.concatenate([_terms(plate, places[i : i + BATCH]) @ weights for i in range(0, len(places), BATCH)])

    checked, data = _boundary(plate, 10)
    return values(points), float(abs(values(checked) - data).max())
