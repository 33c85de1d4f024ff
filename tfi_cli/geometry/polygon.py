"""A strictly convex polygon and its measures."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from tfi_cli.jet import Jet, Order


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def like(array: object, tensor: Tensor) -> Tensor:
    """An array on the device, and of the type, of a tensor."""
    return torch.as_tensor(array, dtype=tensor.dtype, device=tensor.device)


@dataclass(frozen=True, eq=False)
class Polygon:
    """Vertices (n, 2) in either orientation; edge i runs from vertex i to the next. `outline` checks them."""

    vertices: np.ndarray

    def __len__(self) -> int:
        return len(self.vertices)

    @cached_property
    def centre(self) -> np.ndarray:
        """The centroid."""
        spokes = self.vertices - self.vertices[0]
        following = np.roll(spokes, -1, axis=0)
        areas = cross(spokes / self.diameter, following / self.diameter)
        return self.vertices[0] + areas @ (spokes + following) / (3 * areas.sum())

    @cached_property
    def sides(self) -> np.ndarray:
        return np.roll(self.vertices, -1, axis=0) - self.vertices

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.hypot(*self.sides.T)

    @cached_property
    def normals(self) -> np.ndarray:
        """Outward unit normals."""
        tangents = self.sides / self.lengths[:, None]
        orientation = np.sign(cross(tangents[0], tangents[1]))
        return orientation * tangents[:, ::-1] * [1, -1]

    @cached_property
    def area(self) -> float:
        return float(abs(cross(self.vertices - self.vertices[0], self.sides).sum()) / 2)

    @cached_property
    def diameter(self) -> float:
        return float(np.hypot(*(self.vertices[:, None] - self.vertices).T).max())

    @cached_property
    def width(self) -> float:
        """Width of the narrowest strip that holds the polygon."""
        return float(self.depths(self.vertices).max(axis=1).min())

    @cached_property
    def resolution(self) -> float:
        """The distance below which rounding cannot tell two points of the polygon apart."""
        return float(np.finfo(float).eps * max(self.diameter, np.abs(self.vertices).max()))

    @cached_property
    def clearances(self) -> np.ndarray:
        """The distance from each vertex to the nearest edge that does not end at it."""
        offsets = self.vertices[:, None] - self.vertices
        t = np.clip((offsets * self.sides).sum(axis=2) / self.lengths**2, 0, 1)
        gaps = np.linalg.norm(offsets - t[..., None] * self.sides, axis=2)
        own = np.arange(len(self))
        gaps[own, own] = gaps[own, own - 1] = np.inf
        return gaps.min(axis=1)

    def depths(self, points: np.ndarray) -> np.ndarray:
        """Distances (n, M) to the lines of the edges, positive inside."""
        vertices, normals, (x, y) = self.vertices, self.normals, np.asarray(points).T
        with np.errstate(invalid="ignore", over="ignore"):  # NumPy, since torch.func would trace even a constant
            return (vertices[:, :1] - x) * normals[:, :1] + (vertices[:, 1:] - y) * normals[:, 1:]

    def distances(self, points: Tensor, order: Order) -> Jet:
        """The same distances h_i, as jets (n, M)."""
        vertices, normals = like(self.vertices, points), like(self.normals, points)
        x, y = points.T
        h = (vertices[:, :1] - x) * normals[:, :1] + (vertices[:, 1:] - y) * normals[:, 1:]
        return Jet.affine(h, -normals, order)

    def contains(self, points: np.ndarray, slack: float = 1e-9) -> np.ndarray:
        """Which points are inside, or outside by at most `slack` diameters."""
        return self.depths(points).min(axis=0) >= -(slack * self.diameter + 4 * self.resolution)

    def along(self, edge: int, t: Tensor) -> Tensor:
        """Points (..., 2) at the fractions t of an edge."""
        return like(self.vertices[edge], t) + t[..., None] * like(self.sides[edge], t)

    def shrunk(self, delta: float) -> Polygon:
        """Scaled about the centre so that the unit square becomes [delta, 1 - delta]^2."""
        return Polygon(self.vertices + 2 * delta * (self.centre - self.vertices))

    def is_rectangle(self) -> bool:
        return len(self) == 4 and bool(np.abs((self.normals * np.roll(self.normals, 1, axis=0)).sum(1)).max() < 1e-12)
