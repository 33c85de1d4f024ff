"""Bringing points that lie just outside a polygon onto its boundary."""

import numpy as np

from tfi_cli.geometry.polygon import Polygon


def nearest_on_boundary(polygon: Polygon, points: np.ndarray) -> np.ndarray:
    """For points (M, 2), the nearest points (M, 2) of the boundary. A vertex is returned without rounding."""
    offsets = points[:, None] - polygon.vertices
    t = np.clip((offsets * polygon.sides).sum(axis=2) / polygon.lengths**2, 0, 1)[..., None]
    feet = np.where(t == 1, np.roll(polygon.vertices, -1, axis=0), polygon.vertices + t * polygon.sides)
    return feet[np.arange(len(points)), np.linalg.norm(points[:, None] - feet, axis=2).argmin(axis=1)]


def brought_inside(polygon: Polygon, points: np.ndarray, slack: float) -> np.ndarray:
    """The points, with those at most `slack` diameters outside moved to the boundary, and NaN for the other outsiders.

    The depth alone cannot decide: beyond a sharp vertex, a point is much further from the polygon than from its lines.
    """
    rounding, depths = 4 * polygon.resolution, polygon.depths(points).min(axis=0)
    reach = slack * polygon.diameter + rounding
    moved = np.where((depths >= -rounding)[:, None], points, np.nan)
    near = np.flatnonzero((depths < -rounding) & (depths >= -reach))
    feet = nearest_on_boundary(polygon, points[near])
    moved[near] = np.where(np.linalg.norm(feet - points[near], axis=1, keepdims=True) <= reach, feet, np.nan)
    return moved
