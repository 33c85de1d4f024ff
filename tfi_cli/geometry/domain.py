"""The shape on which a problem is posed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from tfi_cli.geometry.polygon import Edges, Polygon, cross


@dataclass(frozen=True, eq=False)
class Domain(Edges):
    """An outline and then its holes: `loops` of vertices (n, 2), each in either orientation.

    Vertices and edges are numbered through all loops; edge i leaves vertex i. `outline` checks the loops.
    """

    loops: tuple[np.ndarray, ...]

    @cached_property
    def vertices(self) -> np.ndarray:  # type: ignore[override]
        return np.concatenate(self.loops)

    @cached_property
    def following(self) -> np.ndarray:
        """The vertex at which each edge ends."""
        ends = np.cumsum([len(loop) for loop in self.loops])
        following = np.arange(1, ends[-1] + 1)
        following[ends - 1] = [0, *ends[:-1]]
        return following

    @cached_property
    def segments(self) -> np.ndarray:
        """The two ends (n, 2, 2) of each edge."""
        return np.stack([self.vertices, self.vertices[self.following]], axis=1)

    @cached_property
    def sides(self) -> np.ndarray:
        return self.vertices[self.following] - self.vertices

    @cached_property
    def normals(self) -> np.ndarray:
        """Unit normals that point out of the domain, and so into a hole."""
        turns = [np.sign(cross(loop - loop[0], np.roll(loop, -1, axis=0) - loop[0]).sum()) for loop in self.loops]
        signs = np.repeat([turns[0], *np.negative(turns[1:])], [len(loop) for loop in self.loops])
        return (signs / self.lengths)[:, None] * self.sides[:, ::-1] * [1, -1]

    @cached_property
    def shape(self) -> Any:
        shape = shapely.Polygon(self.loops[0], self.loops[1:])
        shapely.prepare(shape)
        return shape

    @cached_property
    def _lines(self) -> Any:
        return shapely.STRtree(shapely.linestrings(self.segments))

    @cached_property
    def hull(self) -> Polygon:
        return Polygon(shapely.get_coordinates(self.shape.convex_hull)[:-1])

    @cached_property
    def is_convex(self) -> bool:
        """Strictly so: every vertex is a corner."""
        before = np.roll(self.sides, 1, axis=0)
        sines = cross(before, self.sides) / (self.lengths * np.roll(self.lengths, 1))
        return len(self.loops) == 1 and len(self.hull) == len(self) and bool(np.abs(sines).min() > 1e-10)

    @cached_property
    def area(self) -> float:
        return float(self.shape.area)

    @cached_property
    def diameter(self) -> float:
        return self.hull.diameter

    @cached_property
    def width(self) -> float:
        return self.hull.width

    @cached_property
    def tolerance(self) -> float:
        """Points that are closer than this are meant to coincide."""
        return 1e-12 * self.diameter + 16 * self.resolution

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For points (M, 2), the nearest edge and the nearest point on it."""
        edges = self._lines.nearest(shapely.points(points))
        t = np.clip(((points - self.vertices[edges]) * self.sides[edges]).sum(1) / self.lengths[edges] ** 2, 0, 1)
        feet = self.vertices[edges] + t[:, None] * self.sides[edges]
        return edges, np.where(t[:, None] == 1, self.vertices[self.following[edges]], feet)

    def contains(self, points: np.ndarray, slack: float = 1e-9) -> np.ndarray:
        """Which points are inside, or outside by at most `slack` diameters."""
        inside = shapely.intersects_xy(self.shape, *points.T)
        rest = np.flatnonzero(~inside & (np.abs(points) < 1e100).all(axis=1))
        reach = slack * self.diameter + 4 * self.resolution
        inside[rest] = shapely.dwithin(self.shape, shapely.points(points[rest]), reach)
        return inside

    def holds_clearly(self, points: np.ndarray) -> np.ndarray:
        """Which points are inside by more than rounding."""
        steps = 32 * self.resolution * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
        return shapely.contains_xy(self.shape, *(points + steps[:, None]).T).all(axis=1)

    def brought_inside(self, points: np.ndarray, slack: float) -> np.ndarray:
        """A point that is outside by at most `slack` diameters moves to the boundary. Others outside become NaN."""
        moved = np.array(points, dtype=float)
        outside = np.flatnonzero(~self.contains(moved, 0))
        near = outside[self.contains(moved[outside], slack)]
        feet = self.nearest(moved[near])[1]
        moved[outside], moved[near] = np.nan, feet
        return moved

    def covers(self, quadrilaterals: np.ndarray) -> np.ndarray:
        """Which of them (M, 4, 2) no edge passes through, and no hole holds."""
        middles = quadrilaterals.mean(axis=1, keepdims=True)
        return shapely.covers(self.shape, shapely.polygons(middles + (1 - 1e-5) * (quadrilaterals - middles)))
