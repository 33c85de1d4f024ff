"""Smooth functions through samples in the plane: a spline on a grid, and a polyharmonic one for scattered points."""

from collections import Counter
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

Orders = tuple[int, int]
"""How often a function is differentiated by x, and by y."""
Interpolant = Callable[[np.ndarray, Orders], np.ndarray]
"""From points (M, 2) to values (M,)."""
BLOCK = 2**17  # numbers that are worked on at once


def _in_blocks(function: Callable[[np.ndarray], np.ndarray], points: np.ndarray, width: int) -> np.ndarray:
    step = max(1, BLOCK // width)
    return np.concatenate([np.empty(0), *(function(points[i : i + step]) for i in range(0, len(points), step))])


def grid_spline(x: np.ndarray, y: np.ndarray, values: np.ndarray, degree: int) -> Interpolant:
    """The not-a-knot tensor spline through `values` (len(x), len(y)). A short axis gets a lower degree."""
    from scipy.interpolate import BSpline, make_interp_spline

    along_x = make_interp_spline(x, values, min(degree, len(x) - 1))
    along_y = make_interp_spline(y, along_x.c.T, min(degree, len(y) - 1))

    @cache
    def derivative(orders: Orders) -> tuple[np.ndarray, list[Any]]:
        coefficients, splines = along_y.c, []
        for axis, order in zip((along_x, along_y), orders, strict=True):
            splines.append(spline := BSpline(axis.t, coefficients.T, axis.k).derivative(order))
            coefficients = spline.c[: len(spline.t) - spline.k - 1]
        return coefficients.T, splines

    def evaluate(points: np.ndarray, orders: Orders) -> np.ndarray:
        coefficients, splines = derivative(orders)
        bases = [BSpline.design_matrix(t, s.t, s.k, extrapolate=True) for t, s in zip(points.T, splines, strict=True)]
        (i, a), (j, b) = ((part.reshape(len(points), -1) for part in (m.indices, m.data)) for m in bases)
        return np.einsum("mi,mij,mj->m", a, coefficients[i[:, :, None], j[:, None]], b)

    def interpolant(points: np.ndarray, orders: Orders) -> np.ndarray:
        if orders[0] > along_x.k or orders[1] > along_y.k:
            return np.zeros(len(points))
        return _in_blocks(lambda block: evaluate(block, orders), points, (degree + 1) ** 2)

    return interpolant


@cache
def _terms(powers: tuple[int, int, int], orders: Orders) -> dict[tuple[int, int, int], int]:
    """A derivative of x^a y^b r^p, as the factor for each (a, b, p)."""
    terms = {powers: 1}
    for i, j in [(1, 0)] * orders[0] + [(0, 1)] * orders[1]:
        found: Counter[tuple[int, int, int]] = Counter()
        for (a, b, p), factor in terms.items():
            found[a - i, b - j, p] += factor * (a * i + b * j)
            found[a + i, b + j, p - 2] += factor * p
        terms = {key: factor for key, factor in found.items() if factor}
    return terms


def _derivative(x: np.ndarray, y: np.ndarray, powers: tuple[int, int, int], orders: Orders) -> np.ndarray:
    total, r = np.zeros_like(x), np.sqrt(x * x + y * y + 1e-60)
    for (a, b, p), factor in _terms(powers, orders).items():
        term = np.full_like(x, factor)
        for base in [x] * a + [y] * b + ([r] * p if p > 0 else [1 / r] * -p):  # several times faster than powers
            term *= base
        total += term
    return total


def polyharmonic_spline(nodes: np.ndarray, values: np.ndarray, power: int) -> Interpolant:
    """A sum of r^`power` about the `nodes` (N, 2), plus a quadratic, or a plane if they do not determine that."""
    centre, size = nodes.mean(axis=0), float(np.ptp(nodes, axis=0).max())
    x, y = ((nodes - centre) / size).T
    monomials = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (2, 0, 0), (1, 1, 0), (0, 2, 0)]
    if np.linalg.matrix_rank([(x / np.ptp(x)) ** a * (y / np.ptp(y)) ** b for a, b, _ in monomials], 1e-3) < 6:
        monomials = monomials[:3]

    def columns(points: np.ndarray, orders: Orders) -> np.ndarray:
        s, t = ((points - centre) / size).T[..., None]
        radial = _derivative(s - x, t - y, (0, 0, power), orders)
        return np.hstack([radial, *(_derivative(s, t, powers, orders) for powers in monomials)]) / size ** sum(orders)

    rows, extra = columns(nodes, (0, 0)), len(monomials)
    matrix = np.vstack([rows, np.pad(rows[:, -extra:].T, [(0, 0), (0, extra)])])
    weights = np.linalg.solve(matrix, np.pad(values, (0, extra)))
    return lambda points, orders: _in_blocks(lambda block: columns(block, orders) @ weights, points, 4 * len(x))
