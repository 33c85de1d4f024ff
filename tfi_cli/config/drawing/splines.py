"""A SPLINE as Bezier spans, and a span as a curve.

Control points are homogeneous rows (w x, w y, w z, w), on which an affine map acts as a 4 x 4 matrix.
"""

from collections.abc import Iterator
from math import comb
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from tfi_cli.geometry.curves import Series
from tfi_cli.geometry.polygon import cross

MAX_DEGREE = 25
_CLOSED = 1  # among the flags


def spans(spline: Any) -> Iterator[np.ndarray]:
    """The Bezier control points (degree + 1, 4) between each two knots."""
    degree, knots, controls = _as_stored(spline) if len(spline.control_points) else _through_fit_points(spline)
    for i in range(degree, len(controls)):
        if knots[i + 1] - knots[i] > 1e-12 * (knots[len(controls)] - knots[degree]):
            yield _bezier(knots[i - degree + 1 : i + degree + 1], controls[i - degree : i + 1])


def _as_stored(spline: Any) -> tuple[int, np.ndarray, np.ndarray]:
    """The knots and control points say whether the curve is closed or periodic, whatever its flags say."""
    degree, points = spline.dxf.degree, np.array([tuple(point) for point in spline.control_points], dtype=float)
    knots, weights = np.array(spline.knots, dtype=float), np.array(spline.weights, dtype=float)
    if not 1 <= degree <= min(MAX_DEGREE, len(points) - 1):
        raise ValueError(f"its degree is {degree}, with {len(points)} control points")
    if not len(knots):
        knots = np.clip(np.arange(len(points) + degree + 1.0), degree, len(points))
    if len(knots) != len(points) + degree + 1 or not (np.diff(knots) >= 0).all() or knots[degree] == knots[len(points)]:
        raise ValueError("its knots do not suit its control points")
    weights = weights if len(weights) else np.ones(len(points))
    if len(weights) != len(points) or not (weights > 0).all():
        raise ValueError("it needs a positive weight for each control point")
    return degree, knots, np.column_stack([points, np.ones(len(points))]) * weights[:, None]


def _through_fit_points(spline: Any) -> tuple[int, np.ndarray, np.ndarray]:
    """As CAD programs draw it: a cubic in the chord length, which has no curvature at an end without a tangent."""
    points = np.array([tuple(point) for point in spline.fit_points], dtype=float).reshape(-1, 3)
    if closed := spline.dxf.flags & _CLOSED:
        points = np.vstack([points, points[:1]])
    chords = np.linalg.norm(np.diff(points, axis=0), axis=1)
    apart = chords > 1e-9 * chords.sum()
    if not apart.any():
        raise ValueError("it has neither control points nor two fit points")
    points, run = np.vstack([points[:-1][apart], points[-1:]]), np.append(0, np.cumsum(chords[apart]))
    tangents = [spline.dxf.get(name) for name in ("start_tangent", "end_tangent")]
    ends = [[(2, np.zeros(3))] if tangent is None else [(1, np.array(tangent.normalize().xyz))] for tangent in tangents]
    if periodic := closed and all(tangent is None for tangent in tangents):
        points[-1] = points[0]
    fitted = make_interp_spline(run, points, k=3, bc_type="periodic" if periodic else ends)
    return 3, fitted.t, np.column_stack([fitted.c, np.ones(len(fitted.c))])


def _bezier(knots: np.ndarray, controls: np.ndarray) -> np.ndarray:
    """De Boor's recurrence, with the span's right end in j of its steps and its left end in the rest, gives point j."""
    degree = len(controls) - 1
    rows = np.tile(controls, (degree + 1, 1, 1))
    for step in range(degree):
        end = np.where(np.arange(degree + 1) > step, knots[degree], knots[degree - 1])[:, None]
        low, high = knots[step:degree], knots[degree : 2 * degree - step]
        share = ((end - low) / (high - low))[..., None]
        rows = (1 - share) * rows[:, :-1] + share * rows[:, 1:]
    return rows[:, 0]


def span_curve(points: np.ndarray, weights: np.ndarray) -> Series | None:
    """The rational Bezier curve of the points (degree + 1, 2), or None if they follow each other along a line."""
    spokes, degree = points - points[0], len(points) - 1
    chord, length = spokes[-1], np.hypot(*spokes[-1])
    slack = 1e-9 * length + 1e-14 * np.abs(points).max()
    in_line = np.abs(cross(spokes, chord)).max() < slack * length and np.diff(spokes @ chord).min() > -slack * length
    if in_line or np.abs(spokes).max() <= slack:
        return None
    powers = np.arange(degree + 1)
    # Scaling weight j by c^j keeps the curve. Equal weights at its ends make t the same from either of them.
    factors = weights * (weights[0] / weights[-1]) ** (powers / degree) * [comb(degree, j) for j in range(degree + 1)]

    def offsets(t: np.ndarray) -> np.ndarray:
        basis = factors * t[:, None] ** powers * (1 - t[:, None]) ** powers[::-1]
        return np.asarray(basis @ spokes / basis.sum(axis=1, keepdims=True))

    return Series.of(offsets).moved(np.eye(2), np.zeros(2), points[0])
