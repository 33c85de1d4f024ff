"""A shape cut into cells that are convex but for gently curved sides."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from tfi_cli.geometry.bends import Bend
from tfi_cli.geometry.bent import Bent
from tfi_cli.geometry.curves import Curve
from tfi_cli.geometry.polygon import Polygon, cross

Line = tuple[np.ndarray, np.ndarray]
"""A point and a direction."""
Segment = tuple[int, int]
"""Two nodes that follow each other around a cell, which lies on the left."""


@dataclass
class Partition:
    """Cells that share their nodes, so that the topology is exact however the coordinates round.

    A cell's `cycle` lists its nodes anticlockwise: its `corners`, and those at which other cells meet its sides.
    `edges` gives the domain's edge for each segment of the boundary; any other segment is a cut. The `twins` of a
    periodic pair of edges are a cut too. `bends` has the curve of a segment, both ways. Lengths below `tolerance` count
    as 0. A cell that is cut gives up its number, so a number always means one shape.
    """

    tolerance: float
    nodes: list[tuple[float, float]] = field(default_factory=list)
    cycles: dict[int, list[int]] = field(default_factory=dict)
    corners: dict[int, list[int]] = field(default_factory=dict)
    edges: dict[Segment, int] = field(default_factory=dict)
    owner: dict[Segment, int] = field(default_factory=dict)
    bends: dict[Segment, Bend] = field(default_factory=dict)
    twins: dict[Segment, Segment] = field(default_factory=dict)
    _polygons: dict[int, Polygon] = field(default_factory=dict)
    _count: int = 0

    @classmethod
    def of(cls, vertices: np.ndarray, tolerance: float) -> "Partition":
        """One cell, from the vertices of a convex polygon. Some may lie on straight sides."""
        if cross(vertices - vertices[0], np.roll(vertices, -1, axis=0) - vertices[0]).sum() < 0:
            vertices = vertices[::-1]
        partition = cls(tolerance, [(x, y) for x, y in vertices.tolist()])
        cycle = list(range(len(vertices)))
        partition.add(0, cycle, partition.turning(cycle))
        return partition

    def at(self, nodes: list[int] | Segment) -> np.ndarray:
        return np.array([self.nodes[node] for node in nodes])

    def polygon(self, cell: int) -> Polygon:
        if cell not in self._polygons:
            bends = {
                i: Bend(self.bends[side[0]].curve, self.bends[side[0]].first, self.bends[side[-1]].last)
                for i, side in enumerate(self.sides(cell) if self.bends else ())
                if side[0] in self.bends
            }
            vertices = self.at(self.corners[cell])
            self._polygons[cell] = Bent(vertices, bends) if bends else Polygon(vertices)
        return self._polygons[cell]

    def polygons(self) -> list[Polygon]:
        return [self.polygon(cell) for cell in self.cycles]

    def segments(self, cell: int) -> list[Segment]:
        return list(pairwise([*self.cycles[cell], self.cycles[cell][0]]))

    def sides(self, cell: int) -> list[list[Segment]]:
        """The segments from each corner to the next."""
        segments, corners = self.segments(cell), self.corners[cell]
        offset = self.cycles[cell].index(corners[0])
        sides: list[list[Segment]] = []
        for segment in segments[offset:] + segments[:offset]:
            sides += [[]] if segment[0] in corners else []
            sides[-1].append(segment)
        return sides

    def opposite(self, segment: Segment) -> Segment:
        """As the cell on the right has it."""
        return self.twins.get(segment, segment[::-1])

    def across(self, segment: Segment) -> int | None:
        """The cell on the right."""
        return self.owner.get(self.opposite(segment))

    def oriented(self, segment: Segment) -> Segment:
        """In the direction on which the cells on both sides agree."""
        return segment if segment < self.opposite(segment) else segment[::-1]

    def points(self, segment: Segment, fractions: np.ndarray) -> np.ndarray:
        """At fractions of its chord, and exact at both ends."""
        (start, end), t = self.at(segment), fractions[:, None]
        points = np.where(t < 0.5, start + t * (end - start), end - (1 - t) * (end - start))
        return points + self.bulges(segment, fractions)[0] if segment in self.bends else points

    def bulges(self, segment: Segment, fractions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The steps (M, 2) from the chord to the segment, and its velocity by the fraction."""
        start, end = self.at(segment)
        left = (end - start)[::-1] * [-1, 1]
        heights, slopes = self.bends[segment].heights(fractions) if segment in self.bends else (0 * fractions,) * 2
        return heights[:, None] * left, end - start + slopes[:, None] * left

    def path(self, segment: Segment) -> np.ndarray:
        """Points that draw it."""
        return self.bends[segment].path if segment in self.bends else self.at(segment)

    def ray(self, segment: Segment) -> np.ndarray:
        """The direction in which it leaves its first node."""
        return self.bends[segment].directions[0] if segment in self.bends else np.diff(self.at(segment), axis=0)[0]

    def around(self, segment: Segment) -> list[tuple[int, Segment, Segment]]:
        """The cells at a segment's first node, anticlockwise from it, each with its segments that leave and arrive."""
        found, leaving = [], segment
        while (cell := self.owner.get(leaving)) is not None:
            arriving = self.cycles[cell][self.cycles[cell].index(leaving[0]) - 1], leaving[0]
            found.append((cell, leaving, arriving))
            if (leaving := self.opposite(arriving)) == segment:
                break
        return found

    def turning(self, cycle: list[int]) -> list[int]:
        points = self.at(cycle)
        before, after = np.roll(points, 1, axis=0) - points, np.roll(points, -1, axis=0) - points
        turns = cross(after, before) > self.tolerance * np.hypot(*(after - before).T)
        return [node for node, turn in zip(cycle, turns | ((before * after).sum(1) > 0), strict=True) if turn]

    def add(self, cell: int, cycle: list[int], corners: list[int]) -> None:
        self.cycles[cell], self.corners[cell], self._count = cycle, corners, max(self._count, cell + 1)
        self.owner.update(dict.fromkeys(self.segments(cell), cell))

    def next_number(self) -> int:
        return self._count

    def remove(self, cell: int) -> None:
        for segment in self.segments(cell):
            del self.owner[segment]
        del self.cycles[cell], self.corners[cell]
        self._polygons.pop(cell, None)

    def insert(self, segment: Segment, point: np.ndarray) -> int:
        """A new node at a point of a segment, and one on its twin."""
        node = self._insert(segment, point)
        if (twin := self.twins.pop(segment, None)) is not None:
            del self.twins[twin]
            copy = self._insert(twin, point + np.subtract(self.nodes[twin[1]], self.nodes[segment[0]]))
            self.pair((segment[0], node), (copy, twin[1]))
            self.pair((node, segment[1]), (twin[0], copy))
        return node

    def pair(self, segment: Segment, twin: Segment) -> None:
        self.twins[segment], self.twins[twin] = twin, segment

    def _insert(self, segment: Segment, point: np.ndarray) -> int:
        node = len(self.nodes)
        if (bend := self.bends.get(segment)) is not None:
            first, second = bend.split(bend.parameters(bend.fractions(point[None])).tolist())
            del self.bends[segment], self.bends[segment[::-1]]
            self._bend((segment[0], node), first)
            self._bend((node, segment[1]), second)
            point = second.path[0]
        self.nodes.append((float(point[0]), float(point[1])))
        for a, b in (segment, segment[::-1]):
            for table in (self.edges, self.owner):
                if (a, b) in table:
                    table[a, node] = table[node, b] = table.pop((a, b))
            if (a, node) in self.owner:
                cycle = self.cycles[self.owner[a, node]]
                cycle.insert(cycle.index(a) + 1, node)
        return node

    def _bend(self, segment: Segment, bend: Bend) -> None:
        self.bends[segment], self.bends[segment[::-1]] = bend, bend.reversed()

    def insert_all(self, segment: Segment, points: np.ndarray) -> None:
        """Nodes at those of the points, all on the segment's line or curve, that lie between its ends."""
        (start, end), (last, final) = self.at(segment), segment
        if (bend := self.bends.get(segment)) is not None:
            points = points[np.abs(bend.above(points)) <= 4 * self.tolerance]
        length, reached = np.hypot(*(end - start)), 0.0
        places = (points - start) @ (end - start) / length
        for i in np.argsort(places):
            if reached + self.tolerance < places[i] < length - self.tolerance:
                last, reached = self.insert((last, final), points[i]), places[i]

    def node_at(self, cell: int, point: np.ndarray) -> int:
        """For a point on a side of a straight cell."""
        starts = self.at(self.cycles[cell])
        sides = np.roll(starts, -1, axis=0) - starts
        t = np.clip(((point - starts) * sides).sum(axis=1) / (sides * sides).sum(axis=1), 0, 1)
        nearest = int(np.hypot(*(starts + t[:, None] * sides - point).T).argmin())
        return self._node_near(self.segments(cell)[nearest], point, 8 * self.tolerance)

    def _node_near(self, segment: Segment, point: np.ndarray, reach: float) -> int:
        gaps = np.hypot(*(self.at(segment) - point).T)
        return segment[gaps.argmin()] if gaps.min() <= reach else self.insert(segment, point)

    def cut(
        self, cell: int, origin: np.ndarray, direction: np.ndarray, snap: float = 0.0, via: np.ndarray | None = None
    ) -> tuple[int, int] | None:
        """The cells on the left and the right of a line, or None if it misses or would leave an unsound cell.

        An end of the cut moves to a node within the fraction `snap` of the cut's length, and of the cell's breadth
        across it; and a curved cell that cannot be cut so is `halved` instead. The points `via` become nodes.
        """
        line = origin, direction / np.hypot(*direction)
        if not isinstance(polygon := self.polygon(cell) if self.bends else None, Bent) or self._suits(cell, line, snap):
            return self._cut(cell, line, snap, via)
        heights = cross(line[1], polygon.outline - origin)
        return self.halved(cell) if snap and heights.min() < -self.tolerance < self.tolerance < heights.max() else None

    def halved(self, cell: int) -> tuple[int, int] | None:
        """From the middle of a curved side."""
        polygon = self.polygon(cell)
        for bend in sorted(getattr(polygon, "bends", {}).values(), key=lambda own: -own.length * (own.turn + 0.01)):
            point, tangent = bend.curve.at(t := bend.sharing(0.5)), bend.curve.tangent(t)
            for direction in [tangent[::-1] * [1, -1], polygon.centre - point, *(polygon.vertices - point)]:
                line = point, direction / np.hypot(*direction)
                for snap in (0.2, 0.0) if bend.length > 1e3 * self.tolerance else ():
                    if self._suits(cell, line, snap):
                        return self._cut(cell, line, snap)
        return None

    def _suits(self, cell: int, line: Line, snap: float) -> bool:
        heights = cross(line[1], self.polygon(cell).outline - line[0])
        signs = np.sign(heights[np.abs(heights) > self.tolerance])
        if (signs != np.roll(signs, 1)).sum() != 2:
            return False
        halves = (trial := self.alone(cell))._cut(cell, line, snap)
        return halves is not None and all(trial.polygon(half).is_sound for half in halves)

    def _cut(self, cell: int, line: Line, snap: float, via: np.ndarray | None = None) -> tuple[int, int] | None:
        cycle, (origin, direction) = self.cycles[cell], line
        points = self.at(cycle)
        heights = cross(direction, points - origin)
        if heights.max() <= self.tolerance or heights.min() >= -self.tolerance:
            return None
        plans = []  # where the boundary passes to the left, and to the right: the segment and the point
        for lifted in (heights, -heights):
            i = int(lifted.argmin())
            while lifted[j := (i + 1) % len(cycle)] < -self.tolerance:
                i = j
            share = 1.0 if lifted[j] <= self.tolerance else lifted[i] / (lifted[i] - lifted[j])
            point = points[j] if share == 1 else points[i] + share * (points[j] - points[i])
            if (bend := self.bends.get(segment := (cycle[i], cycle[j]))) is not None:
                point = next(map(bend.curve.at, bend.crossings(*line, self.tolerance)), point)
            plans.append((segment, point))
        length = float(np.hypot(*(plans[0][1] - plans[1][1])))
        reach = snap * min(length, 2 * heights.max(), -2 * heights.min())
        start, ((a, b), point) = self._node_near(*plans[0], reach), plans[1]
        if (a, b) not in self.owner:  # it is the twin of the first, and was parted with it
            middle = cycle[(cycle.index(a) + 1) % len(cycle)]
            a, b = (a, middle) if (point - self.nodes[middle]) @ np.subtract(*self.at((a, b))) > 0 else (middle, b)
        end = self._node_near((a, b), point, max(reach, self.tolerance * bool(self.twins)))
        if (start, end) in self.bends or (end, start) in self.bends or start == end:
            return None
        halves = self.divide(cell, start, end)
        if via is not None:
            self.insert_all((start, end), via)
        return halves

    def divide(self, cell: int, start: int, end: int, bend: Bend | None = None) -> tuple[int, int]:
        """The cells on the right and the left of a new segment between two of its nodes."""
        cycle, corners, number = self.cycles[cell], {*self.corners[cell], start, end}, self.next_number()
        cycle = cycle[cycle.index(start) :] + cycle[: cycle.index(start)]
        middle = cycle.index(end)
        self.remove(cell)
        for i, half in enumerate([cycle[: middle + 1], [*cycle[middle:], start]]):
            self.add(number + i, half, [node for node in half if node in corners])
        if bend is not None:
            self._bend((start, end), bend)
        return number, number + 1

    def alone(self, cell: int) -> "Partition":
        """One cell, on which a cut can be tried."""
        own = [each for segment in self.segments(cell) if segment in self.bends for each in (segment, segment[::-1])]
        trial = Partition(self.tolerance, list(self.nodes), bends={segment: self.bends[segment] for segment in own})
        trial.add(cell, list(self.cycles[cell]), list(self.corners[cell]))
        return trial

    def export(self) -> dict[str, Any]:
        bends = {segment: bend for segment, bend in self.bends.items() if segment[0] < segment[1]}
        curves = {curve: i for i, curve in enumerate(dict.fromkeys(bend.curve for bend in bends.values()))}
        return {
            "tolerance": self.tolerance,
            "nodes": [list(node) for node in self.nodes],
            "cells": [[cell, list(cycle), list(self.corners[cell])] for cell, cycle in self.cycles.items()],
            "edges": [[a, b, edge] for (a, b), edge in self.edges.items()],
            "curves": [curve.export() for curve in curves],
            "bends": [[a, b, curves[own.curve], float(own.first), float(own.last)] for (a, b), own in bends.items()],
            "twins": [[*segment, *twin] for segment, twin in self.twins.items()],
        }

    @classmethod
    def restore(cls, state: dict[str, Any]) -> "Partition":
        nodes, edges = [(x, y) for x, y in state["nodes"]], {(a, b): edge for a, b, edge in state["edges"]}
        twins = {(a, b): (c, d) for a, b, c, d in state.get("twins", ())}
        partition = cls(state["tolerance"], nodes, edges=edges, twins=twins)
        curves = list(map(Curve.restore, state.get("curves", ())))
        for a, b, curve, first, last in state.get("bends", ()):
            partition._bend((a, b), Bend(curves[curve], first, last))
        for cell, cycle, corners in state["cells"]:
            partition.add(cell, list(cycle), list(corners))
        return partition

    def copy(self) -> "Partition":
        copy = Partition(self.tolerance, list(self.nodes), edges=dict(self.edges), twins=dict(self.twins))
        copy.bends, copy._polygons = dict(self.bends), dict(self._polygons)
        for cell, cycle in self.cycles.items():
            copy.add(cell, list(cycle), list(self.corners[cell]))
        return copy
