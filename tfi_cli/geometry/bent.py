"""A cell with curved sides, as the image of the polygon of its corners under X(p) = p + L[curve - chord](p)."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tfi_cli.geometry.bends import Bend
from tfi_cli.geometry.coordinates import wachspress_by_complex_steps
from tfi_cli.geometry.polygon import Polygon, cross, turn_between
from tfi_cli.geometry.quadrature import gauss, tensor_rule

LEAST_JACOBIAN = 0.01  # which a cusp keeps to at the nodes where it is tried
NECK = 0.15  # the least Jacobian along the middle of a curved side
WIDEST = 0.97 * np.pi  # of the angles at the corners


def _lifted(bend: Bend, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """L[height] (M,) and its gradient (2, M), from the jets (3, M) of the coordinates of the side's two ends."""
    (a, b), (by_a, by_b) = bend.heights(np.stack([end[0], 1 - start[0]]))
    return start[0] * a + end[0] * b, start[1:] * (a - end[0] * by_b) + end[1:] * (b + start[0] * by_a)


def _across_a_triangle(bend: Bend, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same by Szabo and Babuska's blend, which fills a cusp evenly. L would press it flat against one side."""
    s = np.clip((1 + end[0] - start[0]) / 2, 1e-10, 1 - 1e-10)
    height, slope = bend.heights(s)
    quotient, product = height / (s * (1 - s)), start[0] * end[0]
    by_s = (slope - quotient * (1 - 2 * s)) / (s * (1 - s))
    return product * quotient, quotient * (start[1:] * end[0] + end[1:] * start[0]) + product * by_s * (end - start)[
        1:
    ] / 2


@dataclass(frozen=True, eq=False)
class Bent(Polygon):
    """The vertices run anticlockwise, and `bends` replace some of the sides. L is the paper's lifting operator."""

    bends: Mapping[int, Bend]

    @cached_property
    def straight(self) -> Polygon:
        return Polygon(self.vertices)

    @cached_property
    def outline(self) -> np.ndarray:
        paths = [self.bends[i].path[:-1] if i in self.bends else self.vertices[i, None] for i in range(len(self))]
        return np.concatenate(paths)

    @cached_property
    def _drawn(self) -> Polygon:
        return Polygon(self.outline)

    @cached_property
    def centre(self) -> np.ndarray:
        """Inside, as the centroid need not be."""
        return self.mapped(self.straight.centre[None])[0][0]

    @cached_property
    def area(self) -> float:
        s, weights = gauss(32)
        lenses = [self.lengths[i] ** 2 * bend.heights(s)[0] @ weights for i, bend in self.bends.items()]
        return self.straight.area - float(sum(lenses))

    @cached_property
    def diameter(self) -> float:
        return self._drawn.diameter

    @cached_property
    def width(self) -> float:
        return self.straight.width * self.area / self.straight.area

    @cached_property
    def rounding(self) -> np.ndarray:
        matrix = self._drawn.rounding
        return matrix / np.hypot(*matrix @ (self.outline - self.centre).T).max()

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """To about four digits."""
        return self._drawn.nearest(points)

    def depths(self, points: np.ndarray) -> np.ndarray:
        depths = self.straight.depths(points)
        for i, bend in self.bends.items():
            depths[i] = bend.above(points)
        return depths

    def mapped(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shares = wachspress_by_complex_steps(self.straight, points)
        images, jacobians = points.copy(), np.tile(np.eye(2), (len(points), 1, 1))
        for i, bend in self.bends.items():
            start, end = shares[:, i], shares[:, (i + 1) % len(self)]
            heights, slopes = (_across_a_triangle if len(self) == 3 else _lifted)(bend, start, end)
            left = self.sides[i, ::-1] * [-1, 1]
            images += heights[:, None] * left
            jacobians += left[:, None] * slopes.T[:, None]
        return images, jacobians

    def straightened(self, points: np.ndarray) -> np.ndarray:
        """By Newton's method, whose steps are kept in the polygon."""
        found, rows = self._within(points), np.arange(len(points))
        for _ in range(50):
            images, jacobians = self.mapped(found[rows])
            (a, b), (c, d) = jacobians.transpose(1, 2, 0)
            x, y = (points[rows] - images).T
            steps = np.stack([d * x - b * y, a * y - c * x], axis=1) / np.maximum(a * d - b * c, 1e-3)[:, None]
            old, found[rows] = found[rows], self._within(found[rows] + steps)
            if not len(rows := rows[np.abs(found[rows] - old).max(axis=1) > 1e-8 * self.width + 4 * self.resolution]):
                break
        return found

    def _within(self, points: np.ndarray) -> np.ndarray:
        outside, moved = self.straight.depths(points).min(axis=0) < 0, points.copy()
        moved[outside] = self.straight.nearest(points[outside])
        return moved

    @cached_property
    def is_sound(self) -> bool:
        """Whether the map is one to one, and the cell has no narrow neck."""
        before = np.roll(self.sides, 1, axis=0)
        if len(self) < 3 or not all(bend.is_gentle for bend in self.bends.values()):
            return False
        if (cross(before, self.sides) <= 1e-9 * self.lengths * np.roll(self.lengths, 1)).any():
            return False
        leaving, arriving = np.zeros((2, len(self)))
        for i, bend in self.bends.items():
            leaving[i], arriving[(i + 1) % len(self)] = turn_between(self.sides[i], bend.directions[[0, -1]])
        angles = np.pi - turn_between(before, self.sides) - leaving + arriving
        if angles.min() < -1e-6 or angles.max() > WIDEST:
            return False
        s = gauss(12)[0]
        along = [self.vertices[i] + s[:, None] * self.sides[i] for i in self.bends]
        sizes = np.linalg.det(self.mapped(np.concatenate([*along, tensor_rule(self.straight, 6).points]))[1])
        on_sides, inside = sizes[: len(s) * len(along)].reshape(-1, len(s)), sizes[len(s) * len(along) :]
        return bool(on_sides.min() > 0 and on_sides[:, 4:-4].min() > NECK and inside.min() > LEAST_JACOBIAN)
