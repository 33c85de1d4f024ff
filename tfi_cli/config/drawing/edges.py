"""An edge as it was drawn, and the words in which a drawing is refused."""

from dataclasses import dataclass
from functools import cached_property
from math import pi
from typing import NoReturn

import numpy as np

from tfi_cli.errors import InputError
from tfi_cli.geometry.curves import Arc, Curve


@dataclass(frozen=True)
class Source:
    """The config section that names a drawing, and the name of its file."""

    key: str
    name: str

    def says(self, predicate: str) -> str:
        return f"{self.key}.file: {self.name} {predicate}"

    def refuse(self, *predicates: str) -> NoReturn:
        raise InputError(*map(self.says, predicates)) from None


@dataclass(frozen=True, eq=False)
class Edge:
    """Straight if it has no curve."""

    start: np.ndarray
    end: np.ndarray
    curve: Curve | None
    layer: str

    @classmethod
    def along(cls, curve: Curve, layer: str) -> "Edge":
        if isinstance(curve, Arc) and curve.closed:
            curve = whole(curve)
        start, end = curve.at(np.array([0.0, 0.0 if curve.closed else 1.0]))
        return cls(start, end, curve, layer)

    @property
    def closed(self) -> bool:
        return self.curve is not None and self.curve.closed

    def at(self, t: np.ndarray) -> np.ndarray:
        return self.start + t[:, None] * (self.end - self.start) if self.curve is None else self.curve.at(t)

    @cached_property
    def points(self) -> np.ndarray:
        """Enough of them to tell inside from outside."""
        return self.at(np.linspace(0, 1, 2 if self.curve is None else 257 if isinstance(self.curve, Arc) else 33))

    @cached_property
    def size(self) -> float:
        return diagonal(self.points)

    def reversed(self) -> "Edge":
        return Edge(self.end, self.start, None if self.curve is None else self.curve.reversed(), self.layer)


def whole(arc: Arc) -> Arc:
    """The arc's ellipse, anticlockwise from the right or else the upper end of its major axis."""
    if arc.radius is not None:
        return Arc(arc.centre, arc.radius * np.eye(2), 0.0, 2 * pi)
    _, (major, minor), ((x, y), _) = np.linalg.svd(arc.axes)
    sign = np.sign(x if abs(x) > 1e-9 else y)
    return Arc(arc.centre, sign * np.array([[major * x, major * y], [-minor * y, minor * x]]), 0.0, 2 * pi)


def diagonal(points: np.ndarray) -> float:
    """Of the box around the points."""
    return float(np.hypot(*np.ptp(points, axis=0)))


def distance(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.hypot(*(a - b)))


def where(point: np.ndarray, *layers: str) -> str:
    """As in `(4, 2.5) on layer air`."""
    x, y = (float(f"{value:.12f}") + 0.0 for value in point[:2])
    *others, last = sorted(set(layers))
    return f"({x:.9g}, {y:.9g}) on " + (f"layers {', '.join(others)} and {last}" if others else f"layer {last}")
