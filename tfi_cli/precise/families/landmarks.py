"""The samples of a table at which a solution must be checked, so that a peak of one sample is not overlooked."""

from collections.abc import Iterator

import numpy as np
from sympy import Expr

from tfi_cli.formula.tabulated import Sampled, Tabulated

MOST = 64  # for one table on one segment or quadrilateral


def _tables(parts: tuple[Expr, ...]) -> list[Sampled]:
    return list(dict.fromkeys(part.table for part in parts if isinstance(part, Tabulated)))


def _most_surprising(table: Sampled, chosen: np.ndarray) -> np.ndarray:
    rows = np.flatnonzero(chosen)
    return rows[np.argpartition(-table.surprises[rows], MOST)[:MOST]] if len(rows) > MOST else rows


def _left_of(start: np.ndarray, end: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Signed distances from a line."""
    side = end - start
    return (points - start) @ [-side[1], side[0]] / (np.hypot(*side) or 1)


def landmarks_inside(parts: tuple[Expr, ...], corners: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each table among the parts: points (M, 2) of a convex quadrilateral, and the areas that they stand for."""
    sides = list(zip(corners, np.roll(corners, -1, axis=0), strict=True))
    (a, b), (c, d) = corners[2] - corners[0], corners[3] - corners[1]
    area, slack = (a * d - b * c) / 2, 1e-9 * np.ptp(corners, axis=0).max()
    for table in _tables(parts):
        inside = np.all([np.sign(area) * _left_of(*side, table.nodes) >= -slack for side in sides], axis=0)
        rows = _most_surprising(table, inside)
        points = table.nodes[rows] + 1e-6 * (corners.mean(axis=0) - table.nodes[rows])  # off a singular vertex
        yield points, np.minimum(table.spacings[rows] ** 2, abs(area) / MOST)


def landmarks_along(parts: tuple[Expr, ...], ends: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The same for the samples beside a segment, as fractions (M, 1) and shares of its length."""
    side = ends[1] - ends[0]
    for table in _tables(parts):
        fractions = (table.nodes - ends[0]) @ side / (side @ side)
        near = np.abs(_left_of(ends[0], ends[1], table.nodes)) <= table.spacings
        rows = _most_surprising(table, near & (np.abs(fractions - 0.5) < 0.5 - 1e-9))
        yield fractions[rows, None], np.minimum(table.spacings[rows] / np.hypot(*side), 1 / MOST)
