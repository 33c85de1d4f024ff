"""Quadrature rules on a polygon and on its edges."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from tfi_cli.geometry.polygon import Edges, Polygon, cross


@dataclass(frozen=True)
class Rule:
    """Points (M, 2), and the area or length (M,) that each stands for."""

    points: np.ndarray
    weights: np.ndarray

    @classmethod
    def even(cls, polygon: Polygon, points: np.ndarray) -> "Rule":
        return cls(points, np.full(len(points), polygon.area / max(len(points), 1)))

    @classmethod
    def joined(cls, rules: list["Rule"]) -> "Rule":
        return cls(np.concatenate([rule.points for rule in rules]), np.concatenate([rule.weights for rule in rules]))

    def onto(self, polygon: Polygon) -> "Rule":
        """From the polygon of a cell's corners to the cell."""
        if polygon.straight is polygon:
            return self
        points, jacobians = polygon.mapped(self.points)
        return Rule(points, self.weights * np.linalg.det(jacobians))

    def off_vertices(self, polygon: Edges) -> "Rule":
        """Without the points that rounding cannot tell from a vertex, where derivatives may be infinite."""
        nearest = np.min([np.abs(self.points - vertex).max(axis=1) for vertex in polygon.vertices], axis=0)
        keep = nearest > 64 * polygon.resolution
        return Rule(self.points[keep], self.weights[keep])


@cache
def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@cache
def crowded(count: int, first: int = 1, last: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """The same, mapped so that the distances from the two ends are raised to the powers `first` and `last`."""
    t, weights = gauss(count)
    slope = np.polynomial.polynomial.polyfromroots([0] * (first - 1) + [1] * (last - 1))[::-1]
    total = np.polyval(rise := np.polyint(slope), 1)
    return np.polyval(rise, t) / total, weights * np.polyval(slope, t) / total


@dataclass(frozen=True)
class Grading:
    """How nodes crowd into the vertices: `per_fold` more in each factor e of the distance, down to the clearance."""

    per_fold: float = 2.0

    def rule(self, polygon: Edges, vertex: int, length: float, count: float) -> tuple[np.ndarray, np.ndarray]:
        """Nodes s and weights on [0, 1], for a segment from the vertex, with density count + per_fold / (s + near)."""
        near = polygon.clearances[vertex] / length
        folds = np.log1p(1 / near)
        total = count + self.per_fold * folds
        t, weights = gauss(round(total))
        target, y = total * t, np.minimum(folds, total * t / (count * near + self.per_fold))
        for _ in range(40):  # Newton's method for y = log(1 + s / near), from above
            step = (count * near * np.expm1(y) + self.per_fold * y - target) / (
                count * near * np.exp(y) + self.per_fold
            )
            y -= step
            if (np.abs(step) < 1e-9 * y).all():
                break
        s = near * np.expm1(y)
        return s, weights * total / (count + self.per_fold / (s + near))


PLAIN = Grading()
LEAST_NODES = 4


def bilinear(corners: np.ndarray, s: np.ndarray, t: np.ndarray) -> Rule:
    """The grid s x t of the unit square, mapped to a quadrilateral; the weights are the Jacobian."""
    s, t = np.repeat(s, len(t))[:, None], np.tile(t, len(s))[:, None]
    a, b, twist = corners[1] - corners[0], corners[3] - corners[0], corners[2] - corners[1] - corners[3] + corners[0]
    return Rule(corners[0] + (s * a + t * b + s * t * twist), np.abs(cross(a + t * twist, b + s * twist)))


def quadrilaterals(polygon: Polygon) -> np.ndarray:
    """The vertices (k, 4) of a fan of them that covers the polygon. The last may be a triangle."""
    last = len(polygon) - 1
    return np.array([[0, i, i + 1, min(i + 2, last)] for i in range(1, last, 2)])


def tensor_rule(polygon: Polygon, count: int, powers: list[int] | None = None) -> Rule:
    """A count x count Gauss grid on each of its `quadrilaterals`, `crowded` into each vertex with its power."""
    rules = []
    for corners in quadrilaterals(polygon):
        a, b, c, d = (powers[i] if powers else 1 for i in corners)
        (s, ds), (t, dt) = (
            crowded(round(count * (0.7 + 0.15 * sum(ends))), *ends)
            for ends in [(max(a, d), max(b, c)), (max(a, b), max(c, d))]
        )
        grid = bilinear(polygon.vertices[corners], s, t)
        rules.append(Rule(grid.points, grid.weights * np.outer(ds, dt).ravel()))
    return Rule.joined(rules).onto(polygon)


def corner_rule(polygon: Polygon, count: int) -> Rule:
    """About `count` points: a tensor Gauss grid on each quadrilateral (vertex, midpoint, centre, midpoint).

    Each direction gets LEAST_NODES, and more in proportion to its length.
    """
    middles = polygon.vertices + polygon.sides / 2
    patches = np.stack(np.broadcast_arrays(polygon.vertices, middles, polygon.centre, np.roll(middles, 1, 0)), axis=1)
    sides = np.linalg.norm(np.roll(patches, -1, axis=1) - patches, axis=2) / polygon.diameter
    spans = np.maximum(sides[:, :2], sides[:, 2:])
    density = max(
        np.roots([spans.prod(axis=1).sum(), LEAST_NODES * spans.sum(), len(polygon) * LEAST_NODES**2 - count]).real
    )
    rules = []
    for vertex, (patch, span) in enumerate(zip(patches, spans, strict=True)):
        (s, ds), (t, dt) = (
            PLAIN.rule(polygon, vertex, a * polygon.diameter, LEAST_NODES + max(density, 0) * a) for a in span
        )
        grid = bilinear(patch, s, t)
        rules.append(Rule(grid.points, grid.weights * np.outer(ds, dt).ravel()))
    return Rule.joined(rules).off_vertices(polygon)


def edge_rule(shape: Edges, edge: int, count: int, grading: Grading = PLAIN) -> tuple[np.ndarray, np.ndarray]:
    """Gauss parameters on each half of an edge, graded towards its ends, and the lengths that they stand for."""
    ends, half = (edge, shape.following[edge]), shape.lengths[edge] / 2
    (first, ds), (second, dt) = (grading.rule(shape, vertex, half, count / 2) for vertex in ends)
    t, weights = np.concatenate([first / 2, 1 - second / 2]), np.concatenate([ds, dt]) / 2
    clear = np.minimum(t, 1 - t) * shape.lengths[edge] > 100 * shape.resolution
    return t[clear], (weights * shape.speeds(edge, t))[clear]


def triangle_rule(points: np.ndarray, triangles: np.ndarray, order: int) -> Rule:
    """The Xiao-Gimbutas rule that is exact to degree `order`, on every triangle of a mesh."""
    from modepy import XiaoGimbutasSimplexQuadrature

    unit = XiaoGimbutasSimplexQuadrature(order, 2)  # on the triangle (-1, -1), (1, -1), (-1, 1)
    origins = points[triangles[:, :1]]
    legs = points[triangles[:, 1:]] - origins
    mapped = origins + (unit.nodes.T + 1) / 2 @ legs
    return Rule(mapped.reshape(-1, 2), np.outer(np.abs(cross(legs[:, 0], legs[:, 1])) / 4, unit.weights).ravel())
