"""The shape on which a problem is posed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from torch import Tensor

from tfi_cli.geometry.bends import Bend
from tfi_cli.geometry.curves import Curve
from tfi_cli.geometry.polygon import Edges, Polygon, cross
from tfi_cli.geometry.quadrature import gauss


@dataclass(frozen=True, eq=False)
class Domain(Edges):
    """An outline and then its holes: `loops` of vertices (n, 2), each in either orientation.

    Vertices and edges are numbered through all loops; edge i leaves vertex i. Some edges are `curves`, and then
    `segments` and `sides` are their chords. `outline` checks the loops.
    """

    loops: tuple[np.ndarray, ...]
    curves: Mapping[int, Curve] = field(default_factory=dict)

    @classmethod
    def joined(cls, loops: list["Domain"]) -> "Domain":
        """From the outline and the holes, each a domain of its own."""
        starts = np.cumsum([0, *map(len, loops)]).tolist()
        curves = {
            start + i: curve for loop, start in zip(loops, starts, strict=False) for i, curve in loop.curves.items()
        }
        return cls(tuple(loop.vertices for loop in loops), curves)

    @cached_property
    def vertices(self) -> np.ndarray:  # type: ignore[override]
        return np.concatenate(self.loops)

    @cached_property
    def loop_of(self) -> np.ndarray:
        """For each edge."""
        return np.repeat(np.arange(len(self.loops)), [len(loop) for loop in self.loops])

    @cached_property
    def following(self) -> np.ndarray:
        ends = np.cumsum([len(loop) for loop in self.loops])
        following = np.arange(1, ends[-1] + 1)
        following[ends - 1] = [0, *ends[:-1]]
        return following

    @cached_property
    def segments(self) -> np.ndarray:
        """The two ends (n, 2, 2) of each edge."""
        return np.stack([self.vertices, self.vertices[self.following]], axis=1)

    @cached_property
    def straight(self) -> np.ndarray:
        """The edges that are."""
        return np.setdiff1d(np.arange(len(self)), list(self.curves))

    @cached_property
    def lengths(self) -> np.ndarray:
        lengths = np.hypot(*self.sides.T)
        lengths[list(self.curves)] = [curve.length for curve in self.curves.values()]
        return lengths

    @cached_property
    def paths(self) -> list[np.ndarray]:
        """Points that draw each edge, from end to end."""
        paths = list(self.segments)
        for edge, curve in self.curves.items():
            paths[edge] = np.vstack([paths[edge][0], Bend(curve).path[1:-1], paths[edge][1]])
        return paths

    @cached_property
    def rings(self) -> list[np.ndarray]:
        """Points that draw each loop."""
        edges = np.split(np.arange(len(self)), np.cumsum([len(loop) for loop in self.loops])[:-1])
        return [np.concatenate([self.paths[edge][:-1] for edge in own]) for own in edges]

    @cached_property
    def bounds(self) -> np.ndarray:
        """Beside a curve, to about four digits."""
        return np.array([self.rings[0].min(axis=0), self.rings[0].max(axis=0)])

    @cached_property
    def senses(self) -> np.ndarray:
        turns = [np.sign(cross(ring - ring[0], np.roll(ring, -1, axis=0) - ring[0]).sum()) for ring in self.rings]
        return np.array([turns[0], *np.negative(turns[1:])])[self.loop_of]

    def rim(self, edge: int, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if (curve := self.curves.get(edge)) is not None:
            return curve.at(t), self.senses[edge] * curve.tangent(t)[:, ::-1] * [1, -1]
        normal = self.senses[edge] * self.sides[edge, ::-1] * [1, -1] / self.lengths[edge]
        return self.vertices[edge] + t[:, None] * self.sides[edge], np.tile(normal, (len(t), 1))

    def speeds(self, edge: int, t: np.ndarray) -> np.ndarray:
        return np.hypot(*self.curves[edge].velocity(t).T) if edge in self.curves else super().speeds(edge, t)

    def just_inside(self, edge: int, t: np.ndarray, depth: float) -> np.ndarray:
        points, normals = self.rim(edge, t)
        return points - depth * normals

    def along(self, edge: int, t: Tensor) -> Tensor:
        if (curve := self.curves.get(edge)) is None:
            return super().along(edge, t)
        return curve.along(t)

    def parameters(self, edge: int, points: np.ndarray) -> np.ndarray:
        """The t of the nearest point of an edge to each of the points (M, 2)."""
        if (curve := self.curves.get(edge)) is not None:
            return curve.nearest(points)
        return np.clip((points - self.vertices[edge]) @ self.sides[edge] / self.lengths[edge] ** 2, 0, 1)

    @cached_property
    def shape(self) -> Any:
        """For Shapely, with curves drawn as chords."""
        shape = shapely.Polygon(self.rings[0], self.rings[1:])
        shapely.prepare(shape)
        return shape

    @cached_property
    def _lines(self) -> Any:
        return shapely.STRtree([shapely.LineString(path) for path in self.paths])

    @cached_property
    def sags(self) -> dict[int, float]:
        """The most that each curve is off its path."""
        return {edge: np.hypot(*np.diff(self.paths[edge], axis=0).T).max() / 100 for edge in self.curves}

    @cached_property
    def hull(self) -> Polygon:
        return Polygon(shapely.get_coordinates(shapely.MultiPoint(self.rings[0]).convex_hull)[:-1])

    @cached_property
    def is_convex(self) -> bool:
        """Whether it is a polygon, and strictly so: every vertex is a corner."""
        if self.curves or len(self.loops) > 1:
            return False
        sines = cross(np.roll(self.sides, 1, axis=0), self.sides) / (self.lengths * np.roll(self.lengths, 1))
        return len(self.hull) == len(self) and bool(np.abs(sines).min() > 1e-10)

    @cached_property
    def area(self) -> float:
        origin, (t, weights) = self.vertices[0], gauss(12)
        swept = cross(self.vertices - origin, self.sides)
        for edge, curve in self.curves.items():
            steps = np.diff(stations := Bend(curve).stations)[:, None]
            nodes = stations[:-1, None] + steps * t
            swept[edge] = (cross(curve.at(nodes) - origin, curve.velocity(nodes)) * steps * weights).sum()
        return float(swept @ self.senses / 2)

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
        sites = shapely.points(points)
        rows, edges = np.arange(len(points)), self._lines.nearest(sites)
        if self.curves and len(points):  # the nearest path need not be that of the nearest curve
            reach = shapely.distance(sites, self._lines.geometries[edges]) + 2 * max(self.sags.values())
            rows, edges = self._lines.query(sites, "dwithin", reach)
        offsets, sides = points[rows] - self.vertices[edges], self.sides[edges]
        t = np.clip((offsets * sides).sum(1) / self.lengths[edges] ** 2, 0, 1)[:, None]
        feet = np.where(t == 1, self.vertices[self.following[edges]], self.vertices[edges] + t * sides)
        for edge in self.curves.keys() & set(edges.tolist()):
            feet[edges == edge] = self.curves[edge].at(self.curves[edge].nearest(points[rows[edges == edge]]))
        order = np.lexsort([np.hypot(*(feet - points[rows]).T), rows])
        best = order[np.unique(rows[order], return_index=True)[1]]
        return edges[best], feet[best]

    @cached_property
    def _lenses(self) -> tuple[list[Bend], Any]:
        """What lies between each chord of the paths and its curve, and a tree of boxes around those."""
        bends = [
            part for curve in self.curves.values() for part in Bend(curve).split(Bend(curve).stations[1:-1].tolist())
        ]
        chords = np.concatenate([np.stack([self.paths[e][:-1], self.paths[e][1:]], axis=1) for e in self.curves])
        margins = np.hypot(*(chords[:, 1] - chords[:, 0]).T)[:, None] / 100
        return bends, shapely.STRtree(shapely.box(*(chords.min(axis=1) - margins).T, *(chords.max(axis=1) + margins).T))

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Right but for rounding. Between a chord and its curve, the answer is the opposite of the polygon's."""
        inside = shapely.intersects_xy(self.shape, *points.T)
        if not self.curves:
            return np.asarray(inside)
        bends, tree = self._lenses
        near = np.flatnonzero(shapely.intersects_xy(self._band, *points.T))
        rows, lenses = tree.query(shapely.points(points[near]))
        # A point on a chord is moved off it, since the two tests might round differently.
        moved = points[near] + 40 * self.resolution * np.array([0.83, 0.56])
        inside[near] = shapely.intersects_xy(self.shape, *moved.T)
        for lens in np.unique(lenses):
            bend, own = bends[lens], rows[lenses == lens]
            inside[near[own]] ^= bend.above(moved[own]) * cross(bend.chord, moved[own] - bend.path[0]) < 0
        return np.asarray(inside)

    @cached_property
    def _band(self) -> Any:
        """It holds the curves."""
        edges = list(self.curves)
        band = shapely.union_all(shapely.buffer(self._lines.geometries[edges], list(self.sags.values()), quad_segs=1))
        shapely.prepare(band)
        return band

    def contains(self, points: np.ndarray, slack: float = 1e-9) -> np.ndarray:
        """Which points are inside, or outside by at most `slack` diameters."""
        inside = self.holds(points)
        rest = np.flatnonzero(~inside & (np.abs(points) < 1e100).all(axis=1))
        reach = slack * self.diameter + (64 if self.curves else 4) * self.resolution
        rest = rest[shapely.dwithin(self.shape, shapely.points(points[rest]), reach + max([0, *self.sags.values()]))]
        inside[rest] = np.hypot(*(self.nearest(points[rest])[1] - points[rest]).T) <= reach if self.curves else True
        return inside

    def holds_clearly(self, points: np.ndarray) -> np.ndarray:
        """Which points are inside by more than rounding."""
        steps = (128 if self.curves else 32) * self.resolution * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
        return np.asarray(self.holds((points + steps[:, None]).reshape(-1, 2)).reshape(4, -1).all(axis=0))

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
