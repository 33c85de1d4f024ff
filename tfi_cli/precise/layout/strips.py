"""On an interval each piece spans the strip, and its functions and its points run along x alone."""

import numpy as np

from tfi_cli.geometry.polygon import Polygon
from tfi_cli.geometry.quadrature import Rule, gauss
from tfi_cli.precise.sizes import Size

ALONG, ACROSS = np.eye(2)
REACH = 1.3  # times the radius of a layer in the plane


def length_of(polygon: Polygon) -> float:
    return float(np.ptp(polygon.vertices[:, 0]))


def waves_along(polygon: Polygon, size: Size) -> np.ndarray:
    count = round(size.degree / 2) + 4
    return np.outer(np.arange(1, count + 1) / count * REACH * size.radius * 2 / length_of(polygon), ALONG)


def rule_along(polygon: Polygon, count: int) -> Rule:
    """The points lie on a parabola, so that the moment in y, which is conserved, is the second one in x."""
    (t, weights), low = gauss(count), polygon.vertices.min(axis=0)
    return Rule(
        low + np.column_stack([t, 0.25 + 2 * (t - 0.5) ** 2]) * np.ptp(polygon.vertices, axis=0), weights * polygon.area
    )
