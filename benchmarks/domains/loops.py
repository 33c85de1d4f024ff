"""Loops of straight edges and circular arcs, and where they cross. A single point is a complex number."""

from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np
import shapely

STEP = 0.02  # radians of arc to a chord, in the traces that settle what crosses what


def coordinates(points: np.ndarray | complex) -> np.ndarray:
    return np.stack([np.real(points), np.imag(points)], axis=-1)


class Edge(NamedTuple):
    """Its direction turns left by `turn` radians on the way, so that a positive turn bulges to the right."""

    start: complex
    end: complex
    turn: float = 0.0

    @property
    def heading(self) -> complex:
        """The tangent at the start, as long as the chord."""
        return (self.end - self.start) * np.exp(-0.5j * self.turn)

    @property
    def centre(self) -> complex:
        return self.start + 0.5j * self.heading / np.sin(self.turn / 2)

    @property
    def radius(self) -> float:
        return abs(self.start - self.centre)

    def backwards(self) -> "Edge":
        return Edge(self.end, self.start, -self.turn)

    def bulge(self, t: np.ndarray | float) -> np.ndarray:
        """From the chord to the edge, at the fraction t of each. Its rounding error shrinks with the chord."""
        share = np.sinc(t * self.turn / (2 * np.pi)) / np.sinc(self.turn / (2 * np.pi))
        return t * (self.end - self.start) * (share * np.exp(0.5j * self.turn * (t - 1)) - 1)

    def at(self, t: np.ndarray | float) -> np.ndarray:
        return self.start + t * (self.end - self.start) + self.bulge(t)

    def offset(self, point: complex) -> tuple[float, complex]:
        """The signed distance from the edge's whole line or circle, and its gradient."""
        if self.turn:
            return abs(ray := point - self.centre) - self.radius, ray / abs(ray)
        normal = 1j * self.heading / abs(self.heading)
        return ((point - self.start) / normal).real, normal

    def trace(self, step: float = STEP) -> np.ndarray:
        """(m, 2), with exactly the edge's ends."""
        between = self.at(np.linspace(0, 1, ceil(abs(self.turn) / step) + 1)[1:-1]) if self.turn else []
        return coordinates(np.concatenate([[self.start], between, [self.end]]))


@dataclass(frozen=True)
class Loop:
    """Counterclockwise. Edge i leaves vertex i of the (n, 2), with turn i of the (n,). A circle has two halves."""

    vertices: np.ndarray
    turns: np.ndarray

    @classmethod
    def straight(cls, vertices: np.ndarray) -> "Loop":
        return cls(vertices, np.zeros(len(vertices)))

    @property
    def is_circle(self) -> bool:
        return self.turns.tolist() == [np.pi, np.pi]

    @property
    def edges(self) -> list[Edge]:
        points = self.vertices @ [1, 1j]
        return list(map(Edge, points, np.roll(points, -1), self.turns))

    @property
    def angles(self) -> np.ndarray:
        """Between the tangents on the left of each vertex, in degrees."""
        leaving = np.array([edge.heading for edge in self.edges])
        return 180 - np.angle(leaving * np.roll(leaving * np.exp(1j * self.turns), 1).conj(), deg=True)

    def polygon(self, step: float = STEP) -> shapely.Polygon:
        return shapely.Polygon(np.concatenate([edge.trace(step)[:-1] for edge in self.edges]))


def traces(edges: list[Edge]) -> np.ndarray:
    return np.array([shapely.LineString(edge.trace()) for edge in edges])


def _crossing(first: Edge, second: Edge, near: complex) -> complex:
    """By Newton's method."""
    for _ in range(5):
        offsets, gradients = zip(first.offset(near), second.offset(near), strict=True)
        near -= complex(*np.linalg.lstsq(coordinates(np.array(gradients)), offsets)[0])
    return near


def cut(loops: list[Loop]) -> list[Edge]:
    """The loops' edges, cut where they cross. The traces find the crossings, which are then put on the true arcs."""
    edges = [edge for loop in loops for edge in loop.edges]
    lines, vertices = traces(edges), {edge.start for edge in edges}

    def through(point: complex) -> list[Edge]:
        return [edges[i] for i in np.flatnonzero(shapely.dwithin(lines, shapely.Point(point.real, point.imag), 1e-12))]

    def node(point: complex) -> complex:
        meeting = [] if point in vertices else through(point)
        return _crossing(meeting[0], meeting[-1], point) if any(edge.turn for edge in meeting) else point

    parts = []
    for line in shapely.get_parts(shapely.union_all(lines)):
        points = shapely.get_coordinates(line) @ [1, 1j]
        whole = through(points[:2].mean())[0]
        points[[0, -1]] = node(points[0]), node(points[-1])
        turn = np.angle((points[1:] - whole.centre) / (points[:-1] - whole.centre)).sum() if whole.turn else 0.0
        parts.append(Edge(points[0], points[-1], turn))
    return parts


def nodes(edges: list[Edge]) -> np.ndarray:
    """(n,) complex: the ends of the edges, each once, in order of x and then y."""
    return np.unique([end for edge in edges for end in (edge.start, edge.end)])
