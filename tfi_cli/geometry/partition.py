"""A shape cut into convex cells."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from tfi_cli.geometry.polygon import Polygon, cross

Line = tuple[np.ndarray, np.ndarray]
"""A point and a direction."""
Segment = tuple[int, int]
"""Two nodes that follow each other around a cell, which lies on the left."""


@dataclass
class Partition:
    """Cells that share their nodes, so that the topology is exact however the coordinates round.

    A cell's `cycle` lists its nodes anticlockwise: its `corners`, and those at which other cells meet its sides.
    `edges` gives the domain's edge for each segment of the boundary; any other segment is a cut. Lengths below
    `tolerance` count as 0. A cell that is cut gives up its number, so a number always means one shape.
    """

    tolerance: float
    nodes: list[tuple[float, float]] = field(default_factory=list)
    cycles: dict[int, list[int]] = field(default_factory=dict)
    corners: dict[int, list[int]] = field(default_factory=dict)
    edges: dict[Segment, int] = field(default_factory=dict)
    owner: dict[Segment, int] = field(default_factory=dict)
    _polygons: dict[int, Polygon] = field(default_factory=dict)

    @classmethod
    def of(cls, vertices: np.ndarray, tolerance: float) -> "Partition":
        """One cell, from the vertices of a convex polygon. Some may lie on straight sides."""
        if cross(vertices - vertices[0], np.roll(vertices, -1, axis=0) - vertices[0]).sum() < 0:
            vertices = vertices[::-1]
        partition = cls(tolerance, [(x, y) for x, y in vertices.tolist()])
        cycle = list(range(len(vertices)))
        partition._add(0, cycle, partition._turning(cycle))
        return partition

    def at(self, nodes: list[int] | Segment) -> np.ndarray:
        return np.array([self.nodes[node] for node in nodes])

    def polygon(self, cell: int) -> Polygon:
        if cell not in self._polygons:
            self._polygons[cell] = Polygon(self.at(self.corners[cell]))
        return self._polygons[cell]

    def polygons(self) -> list[Polygon]:
        return [self.polygon(cell) for cell in self.cycles]

    def segments(self, cell: int) -> list[Segment]:
        return list(pairwise([*self.cycles[cell], self.cycles[cell][0]]))

    def across(self, segment: Segment) -> int | None:
        """The cell on the right."""
        return self.owner.get(segment[::-1])

    def around(self, segment: Segment) -> list[tuple[int, Segment]]:
        """The cells at a segment's first node, anticlockwise from it, each with its segment that arrives there."""
        node, found, cell = segment[0], [], self.owner.get(segment)
        while cell is not None:
            before = self.cycles[cell][self.cycles[cell].index(node) - 1]
            found.append((cell, (before, node)))
            cell = None if before == segment[1] else self.owner.get((node, before))
        return found

    def _turning(self, cycle: list[int]) -> list[int]:
        points = self.at(cycle)
        before, after = np.roll(points, 1, axis=0) - points, np.roll(points, -1, axis=0) - points
        turns = cross(after, before) > self.tolerance * np.hypot(*(after - before).T)
        return [node for node, turn in zip(cycle, turns | ((before * after).sum(1) > 0), strict=True) if turn]

    def _add(self, cell: int, cycle: list[int], corners: list[int]) -> None:
        self.cycles[cell], self.corners[cell] = cycle, corners
        self.owner.update(dict.fromkeys(self.segments(cell), cell))

    def _next_number(self) -> int:
        return next(reversed(self.cycles)) + 1

    def remove(self, cell: int) -> None:
        for segment in self.segments(cell):
            del self.owner[segment]
        del self.cycles[cell], self.corners[cell]
        self._polygons.pop(cell, None)

    def insert(self, segment: Segment, point: np.ndarray) -> int:
        """A new node on a segment."""
        node = len(self.nodes)
        self.nodes.append((float(point[0]), float(point[1])))
        for a, b in (segment, segment[::-1]):
            for table in (self.edges, self.owner):
                if (a, b) in table:
                    table[a, node] = table[node, b] = table.pop((a, b))
            if (a, node) in self.owner:
                cycle = self.cycles[self.owner[a, node]]
                cycle.insert(cycle.index(a) + 1, node)
        return node

    def insert_all(self, segment: Segment, points: np.ndarray) -> None:
        """Nodes at those of the points, all on the segment's line, that lie between its ends."""
        (start, end), (last, final) = self.at(segment), segment
        length, reached = np.hypot(*(end - start)), 0.0
        places = (points - start) @ (end - start) / length
        for i in np.argsort(places):
            if reached + self.tolerance < places[i] < length - self.tolerance:
                last, reached = self.insert((last, final), points[i]), places[i]

    def cut(
        self, cell: int, origin: np.ndarray, direction: np.ndarray, snap: float = 0.0, via: np.ndarray | None = None
    ) -> tuple[int, int] | None:
        """The cells on the left and the right of a line, or None if it misses.

        An end of the cut moves to a node within the fraction `snap` of the cut's length, and of the cell's breadth
        across it. The points `via` on the line become nodes.
        """
        cycle, direction = self.cycles[cell], direction / np.hypot(*direction)
        points = self.at(cycle)
        heights = cross(direction, points - origin)
        if heights.max() <= self.tolerance or heights.min() >= -self.tolerance:
            return None
        places = []  # where the boundary passes to the left, and to the right: a position in the cycle, and the point
        for lifted in (heights, -heights):
            i = int(lifted.argmin())
            while lifted[j := (i + 1) % len(cycle)] < -self.tolerance:
                i = j
            share = 1.0 if lifted[j] <= self.tolerance else lifted[i] / (lifted[i] - lifted[j])
            places.append((i, j, points[j] if share == 1 else points[i] + share * (points[j] - points[i])))
        length = float(np.hypot(*(places[0][2] - places[1][2])))
        reach = snap * min(length, 2 * heights.max(), -2 * heights.min())
        plans = [(cycle[i], cycle[j], point) for i, j, point in places]
        start, end = (self._node_near((a, b), point, reach) for a, b, point in plans)
        return self._divide(cell, start, end, via)

    def _node_near(self, segment: Segment, point: np.ndarray, reach: float) -> int:
        gaps = np.hypot(*(self.at(segment) - point).T)
        return segment[gaps.argmin()] if gaps.min() <= reach else self.insert(segment, point)

    def _divide(self, cell: int, start: int, end: int, via: np.ndarray | None) -> tuple[int, int]:
        cycle, corners, number = self.cycles[cell], {*self.corners[cell], start, end}, self._next_number()
        cycle = cycle[cycle.index(start) :] + cycle[: cycle.index(start)]
        middle = cycle.index(end)
        self.remove(cell)
        for i, half in enumerate([cycle[: middle + 1], [*cycle[middle:], start]]):
            self._add(number + i, half, [node for node in half if node in corners])
        if via is not None:
            self.insert_all((start, end), via)
        return number, number + 1

    def join(self, first: int, second: int, fixed: set[int]) -> int | None:
        """Undo the cut between two cells, if their union is convex. The `fixed` nodes stay, needed or not."""
        following = {
            a: b
            for cell in (first, second)
            for a, b in self.segments(cell)
            if self.owner.get((b, a)) not in (first, second)
        }
        if (fixed & {*self.cycles[first], *self.cycles[second]}) - following.keys():
            return None
        cycle = [next(iter(following))]
        while following[cycle[-1]] != cycle[0]:
            cycle.append(following[cycle[-1]])
        points = self.at(cycle)
        before, after = np.roll(points, 1, axis=0) - points, np.roll(points, -1, axis=0) - points
        if (cross(after, before) < -self.tolerance * np.hypot(*(after - before).T)).any():
            return None
        number, old = self._next_number(), {*self.corners[first], *self.corners[second]}
        self.remove(first)
        self.remove(second)
        self._add(number, cycle, self._turning([node for node in cycle if node in old]))
        for node in old - fixed - set(self.corners[number]):
            self._dissolve(number, node)
        return number

    def _dissolve(self, cell: int, node: int) -> None:
        """Remove a node from a straight side of a cell, unless something meets it there."""
        if node not in (cycle := self.cycles[cell]):
            return
        a, b = cycle[cycle.index(node) - 1], cycle[(cycle.index(node) + 1) % len(cycle)]
        other = self.across((a, node))
        if other != self.across((node, b)) or (other is not None and node in self.corners[other]):
            return
        for start, end in ((a, b), (b, a)):
            if (start, node) in self.owner:
                self.cycles[self.owner[start, node]].remove(node)
            for table in (self.edges, self.owner):
                if (start, node) in table:
                    table[start, end] = table.pop((start, node))
                    del table[node, end]

    def export(self) -> dict[str, Any]:
        return {
            "tolerance": self.tolerance,
            "nodes": [list(node) for node in self.nodes],
            "cells": [[cell, list(cycle), list(self.corners[cell])] for cell, cycle in self.cycles.items()],
            "edges": [[a, b, edge] for (a, b), edge in self.edges.items()],
        }

    @classmethod
    def restore(cls, state: dict[str, Any]) -> "Partition":
        nodes, edges = [(x, y) for x, y in state["nodes"]], {(a, b): edge for a, b, edge in state["edges"]}
        partition = cls(state["tolerance"], nodes, edges=edges)
        for cell, cycle, corners in state["cells"]:
            partition._add(cell, list(cycle), list(corners))
        return partition

    def copy(self) -> "Partition":
        copy = self.restore(self.export())
        copy._polygons = dict(self._polygons)
        return copy
