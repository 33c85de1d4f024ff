"""The points at which u may be singular, and those of them that a piece sees."""

from dataclasses import dataclass
from functools import cached_property
from math import pi
from typing import Any

import numpy as np
import shapely

from tfi_cli.geometry.polygon import Polygon

Jumps = dict[int, tuple[float, ...]]
"""At some nodes: for each field in turn, its value on the arriving and on the leaving edge."""
PEAK, HOLLOW = -1, -2  # in place of a node: a peak of a formula, and a pole outside the domain or the material


@dataclass(frozen=True, eq=False)
class Vertices:
    """Each has a node, and looks into the domain from the direction `wedges[:, 0]` through the angle `wedges[:, 1]`.

    Within its `clearance`, u is a series in its `exponents`. `jumps` gives the jump of the values at some nodes,
    and a curve leaves those that are `curved`. Within a radius of some points, some fields of a system are
    `left_out` of the estimate.
    """

    nodes: list[int]
    points: np.ndarray
    wedges: np.ndarray
    clearances: np.ndarray
    exponents: list[tuple[float, ...]]
    jumps: Jumps
    curved: frozenset[int]
    left_out: list[tuple[np.ndarray, float, list[int]]]

    def with_spots(self, spots: list[list[float]], kind: int = PEAK) -> "Vertices":
        """A peak (x, y, size) has no node and no exponents, but from afar it is a singularity like any other."""
        if not spots:
            return self
        table, count = np.array(spots), len(spots)
        return Vertices(
            [*self.nodes, *[kind] * count],
            np.vstack([self.points, table[:, :2]]),
            np.vstack([self.wedges, [[0, 2 * pi]] * count]),
            np.append(self.clearances, table[:, 2]),
            [*self.exponents, *[()] * count],
            self.jumps,
            self.curved,
            self.left_out,
        )

    @cached_property
    def crowding(self) -> dict[int, int]:
        """For each node with a strong singularity, the power with which points crowd into it.

        Without that, its functions can combine to a spike that leaks through the gap before the first point.
        """
        firsts = [
            0 if node in self.jumps else min(own, default=2)
            for node, own in zip(self.nodes, self.exponents, strict=True)
        ]
        return {node: 2 for node, v in zip(self.nodes, firsts, strict=True) if v < 1.9}

    @cached_property
    def _tree(self) -> Any:
        return shapely.STRtree(shapely.points(self.points))

    def facing(self, polygon: Polygon) -> tuple[np.ndarray, np.ndarray]:
        """Those within a diameter of a polygon that do not look away from it, and their distances, nearest first."""
        low, high = polygon.outline.min(axis=0) - polygon.diameter, polygon.outline.max(axis=0) + polygon.diameter
        if not len(near := np.sort(self._tree.query(shapely.box(*low, *high)))):
            return near, np.zeros(0)
        gaps = polygon.nearest(self.points[near]) - self.points[near]
        distances = np.hypot(*gaps.T)
        distances[polygon.depths(self.points[near]).min(axis=0) > 0] = 0
        distances[distances < 1e-12 * polygon.diameter + 16 * polygon.resolution] = 0
        towards = gaps + 1e-3 * (polygon.centre - self.points[near])
        seen = (np.arctan2(towards[:, 1], towards[:, 0]) - self.wedges[near, 0]) % (2 * pi) <= self.wedges[near, 1]
        keep = np.flatnonzero((seen | (distances == 0)) & (distances < polygon.diameter))
        keep = keep[np.argsort(distances[keep].astype(np.float32), kind="stable")]
        return near[keep], distances[keep]
