"""A strictly convex polygon and its measures."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
import torch
from torch import Tensor

from tfi_cli.jet import Jet, Order


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def turn_between(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The angle from one vector to another, anticlockwise and within half a turn."""
    return np.arctan2(cross(a, b), (a * b).sum(axis=-1))


def near_segments(segments: np.ndarray, reach: float) -> Callable[[np.ndarray], set[int]]:
    """A search for those of some points (M, 2) that are within reach of one of the segments (m, 2, 2)."""
    tree = shapely.STRtree(shapely.linestrings(segments))
    return lambda points: set(tree.query(shapely.points(points), "dwithin", reach)[0].tolist())


def like(array: object, tensor: Tensor) -> Tensor:
    """An array on the device, and of the type, of a tensor."""
    return torch.as_tensor(array, dtype=tensor.dtype, device=tensor.device)


class Edges:
    """A shape whose edge i starts at `vertices[i]` and runs along `sides[i]`."""

    vertices: np.ndarray

    def __len__(self) -> int:
        return len(self.vertices)

    @cached_property
    def following(self) -> np.ndarray:
        """The vertex at which each edge ends."""
        return np.roll(np.arange(len(self)), -1)

    @cached_property
    def preceding(self) -> np.ndarray:
        """The edge that ends at each vertex."""
        return np.argsort(self.following)

    @cached_property
    def sides(self) -> np.ndarray:
        return self.vertices[self.following] - self.vertices

    @cached_property
    def senses(self) -> np.ndarray:
        """For each edge, 1 if the shape lies on its left, and -1 if on its right."""
        return np.full(len(self), np.sign(cross(self.vertices - self.vertices[0], self.sides).sum()))

    @cached_property
    def normals(self) -> np.ndarray:
        """Outward unit normals of the `sides`."""
        return self.senses[:, None] * (self.sides / np.hypot(*self.sides.T)[:, None])[:, ::-1] * [1, -1]

    @cached_property
    def bounds(self) -> np.ndarray:
        """The lower left and the upper right corner of its box."""
        return np.array([self.vertices.min(axis=0), self.vertices.max(axis=0)])

    @cached_property
    def angles(self) -> np.ndarray:
        """Inside, at each vertex."""
        leaving, arriving = np.transpose(
            [self.rim(edge, np.array([0.0, 1.0]))[1] for edge in range(len(self))], (1, 0, 2)
        )
        return np.pi - self.senses * turn_between(arriving[self.preceding], leaving)

    @cached_property
    def clearances(self) -> np.ndarray:
        """The distance from each vertex to the nearest side that does not end at it."""
        offsets = self.vertices[:, None] - self.vertices
        t = np.clip((offsets * self.sides).sum(axis=2) / (self.sides**2).sum(axis=1), 0, 1)
        gaps = np.linalg.norm(offsets - t[..., None] * self.sides, axis=2)
        own = np.arange(len(self))
        gaps[own, own] = gaps[own, self.preceding] = np.inf
        return gaps.min(axis=1)

    def depths(self, points: np.ndarray) -> np.ndarray:
        """Distances (n, M) to the lines of the sides, positive inside."""
        (x, y), (a, b), (n_x, n_y) = points.T, self.vertices.T[..., None], self.normals.T[..., None]
        return (a - x) * n_x + (b - y) * n_y

    def distances(self, points: Tensor, order: Order) -> Jet:
        """The same distances h_i, as jets (n, M)."""
        vertices, normals = like(self.vertices, points), like(self.normals, points)
        x, y = points.T
        h = (vertices[:, :1] - x) * normals[:, :1] + (vertices[:, 1:] - y) * normals[:, 1:]
        return Jet.affine(h, -normals, order)

    def rim(self, edge: int, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At the parameters t (M,) of an edge: its points, and its outward unit normals."""
        return self.vertices[edge] + t[:, None] * self.sides[edge], np.tile(self.normals[edge], (len(t), 1))

    def speeds(self, edge: int, t: np.ndarray) -> np.ndarray:
        """The length for a unit of t."""
        return np.full(len(t), self.lengths[edge])

    @cached_property
    def diameter(self) -> float:
        blocks = np.array_split(self.vertices, 1 + len(self) // 256)
        return float(max(np.hypot(*(block[:, None] - self.vertices).T).max() for block in blocks))

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.hypot(*self.sides.T)

    @cached_property
    def resolution(self) -> float:
        """The distance below which rounding cannot tell two points of the shape apart."""
        return float(np.finfo(float).eps * max(self.diameter, np.abs(self.vertices).max()))

    def along(self, edge: int, t: Tensor) -> Tensor:
        """Points (..., 2) at the fractions t of an edge."""
        return like(self.vertices[edge], t) + t[..., None] * like(self.sides[edge], t)


@dataclass(frozen=True, eq=False)
class Polygon(Edges):
    """Vertices (n, 2) in either orientation; edge i runs from vertex i to the next. `outline` checks them."""

    vertices: np.ndarray

    @cached_property
    def straight(self) -> Polygon:
        """That of its corners, for a cell whose sides are curved."""
        return self

    @cached_property
    def outline(self) -> np.ndarray:
        """Points that draw it."""
        return self.vertices

    @cached_property
    def is_sound(self) -> bool:
        return True

    def mapped(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The images of points (M, 2) of the `straight` polygon, and the Jacobians (M, 2, 2) there."""
        return points, np.broadcast_to(np.eye(2), (len(points), 2, 2))

    def straightened(self, points: np.ndarray) -> np.ndarray:
        """The points that have these images."""
        return points

    @cached_property
    def centre(self) -> np.ndarray:
        """The centroid."""
        spokes = self.vertices - self.vertices[0]
        following = np.roll(spokes, -1, axis=0)
        areas = cross(spokes / self.diameter, following / self.diameter)
        return self.vertices[0] + areas @ (spokes + following) / (3 * areas.sum())

    @cached_property
    def area(self) -> float:
        return float(abs(cross(self.vertices - self.vertices[0], self.sides).sum()) / 2)

    @cached_property
    def width(self) -> float:
        """Width of the narrowest strip that holds the polygon."""
        blocks = np.array_split(self.vertices, 1 + len(self) // 256)
        return float(np.max([self.depths(block).max(axis=1) for block in blocks], axis=0).min())

    @cached_property
    def rounding(self) -> np.ndarray:
        """The matrix that makes the polygon round: it gives it equal moments of inertia, and a radius of 1."""
        spokes = (self.vertices - self.centre) / self.diameter
        following = np.roll(spokes, -1, axis=0)
        roots = np.sqrt(np.abs(cross(spokes, following)))[:, None]
        _, sizes, axes = np.linalg.svd(
            np.vstack([roots * spokes, roots * following, roots * (spokes + following)]), False
        )
        matrix = axes.T / sizes @ axes
        return matrix / (np.hypot(*(matrix @ spokes.T)).max() * self.diameter)

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """The nearest point of the boundary to each of the points (M, 2)."""
        t = np.clip(((points[:, None] - self.vertices) * self.sides).sum(axis=2) / self.lengths**2, 0, 1)
        feet = self.vertices + t[..., None] * self.sides
        return feet[np.arange(len(points)), np.linalg.norm(feet - points[:, None], axis=2).argmin(axis=1)]

    def contains(self, points: np.ndarray, slack: float = 1e-9) -> np.ndarray:
        """Which points are inside, or outside by at most `slack` diameters."""
        return self.depths(points).min(axis=0) >= -(slack * self.diameter + 4 * self.resolution)

    def shrunk(self, delta: float) -> Polygon:
        """Scaled about the centre so that the unit square becomes [delta, 1 - delta]^2."""
        return Polygon(self.vertices + 2 * delta * (self.centre - self.vertices))

    def is_rectangle(self) -> bool:
        return len(self) == 4 and bool(np.abs((self.normals * np.roll(self.normals, 1, axis=0)).sum(1)).max() < 1e-12)
