"""Closed loops whose coordinates are expressions, and the shapes that they are once those are numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Literal

import numpy as np
import sympy
from sympy import Expr, Symbol

from tfi_cli.errors import InputError
from tfi_cli.geometry.curves import Arc, Curve, NotSmooth, Series, arc_through
from tfi_cli.geometry.domain import Domain
from tfi_cli.geometry.polygon import turn_between

Vertices = tuple[tuple[Expr, Expr], ...]
ALONG = Symbol("parameter of a curve")
ROUNDED = 1e-3  # of an edge: by how much its ends may miss it, since coordinates are often rounded


def real(constant: Expr) -> float:
    """NaN for a constant that is not real."""
    try:
        return float(constant)
    except TypeError:
        return float("nan")


@dataclass(frozen=True)
class Bow:
    """How the user bends an edge under `key`. The `parts` of each kind are:

    - through, center: the point (x, y);
    - ellipse: its centre and two radii;
    - path: x and y in ALONG, and the first and last value of that;
    - drawn: none, since it is the curve `drawn`.
    """

    key: str
    kind: Literal["through", "center", "ellipse", "path", "drawn"]
    parts: tuple[Expr, ...] = ()
    drawn: Curve | None = None

    def xreplace(self, values: Mapping[Symbol, object]) -> "Bow":
        return replace(self, parts=tuple(sympy.sympify(part.xreplace(values)) for part in self.parts))

    def curve(self, start: np.ndarray, end: np.ndarray) -> Curve | None:
        """None if it is straight after all."""
        if self.drawn is not None:
            return self.drawn
        if self.kind == "path":
            return self._path(start, end)
        point, radii = np.split(np.array(list(map(real, self.parts))), [2])
        if not np.isfinite([*point, *radii]).all() or (radii <= 0).any():
            raise InputError(f"{self.key}: {[*point.tolist(), *radii.tolist()]} is not allowed. A radius is above 0.")
        if self.kind == "ellipse":
            return Arc(point, np.diag(radii))
        if not (end - start).any():
            raise InputError(f"{self.key}: the edge starts and ends at {start.tolist()}. Use circle for a whole one.")
        return self._through(start, point, end) if self.kind == "through" else self._about(start, point, end)

    def _through(self, start: np.ndarray, point: np.ndarray, end: np.ndarray) -> Arc | None:
        if (arc := arc_through(start, point, end)) is None and (point - start) @ (end - point) <= 0:
            raise InputError(f"{self.key}: no arc passes through {point.tolist()} between the edge's ends. Move it.")
        return arc

    def _about(self, start: np.ndarray, centre: np.ndarray, end: np.ndarray) -> Arc:
        first, last = np.hypot(*(np.array([start, end]) - centre).T)
        if abs(first - last) > ROUNDED * np.hypot(*(end - start)):
            raise InputError(
                f"{self.key}: the edge's ends are {first:.6g} and {last:.6g} from {centre.tolist()}. "
                "Correct the centre, or give a point of the arc with through."
            )
        if abs(sweep := float(turn_between(start - centre, end - centre))) > np.pi - ROUNDED:
            raise InputError(f"{self.key}: a half circle about {centre.tolist()} may go either way. Use through.")
        return Arc.from_to(start, end, sweep)

    def _path(self, start: np.ndarray, end: np.ndarray) -> Curve | None:
        from tfi_cli.formula.program import of_parameter  # which needs the regions that these shapes make

        function, (first, last) = of_parameter(self.parts[:2], ALONG), map(real, self.parts[2:])
        try:
            curve = Series.of(lambda t: function(first + (last - first) * t))
        except NotSmooth as error:
            raise InputError(
                f"{self.key}: x and y are not smooth near s = {first + (last - first) * error.args[0]:.3g}. "
                "Put a vertex at a kink, and write a root of s as s, with s^2 for s."
            ) from None
        ends, speeds = curve.at(np.array([0.0, 1.0])), np.linalg.norm(curve.velocity(np.linspace(0, 1, 999)), axis=1)
        if not speeds.any() or (speeds[1:-1] == 0).any() or np.diff(curve.stations.turned).max() > 1:
            raise InputError(f"{self.key}: the curve stands still or turns back. Put a vertex there, or shorten s.")
        for own, pair in ((curve, ends), (curve.reversed(), ends[::-1])):
            if np.hypot(*(pair - [start, end]).T).max() <= ROUNDED * curve.length:
                return own.between(start, end) if curve.stations.turned[-1] > 1e-9 else None
        raise InputError(
            f"{self.key}: the curve runs from {ends[0].round(6).tolist()} to {ends[1].round(6).tolist()}, but the "
            f"edge from {start.round(6).tolist()} to {end.round(6).tolist()}. Correct s or the vertices."
        )


@dataclass(frozen=True)
class Loop:
    """Edge i leaves vertex i, and is straight unless it is among the `bows`."""

    vertices: Vertices
    bows: tuple[tuple[int, Bow], ...] = field(default=())

    def __len__(self) -> int:
        return len(self.vertices)

    @property
    def parts(self) -> list[Expr]:
        return [*(part for vertex in self.vertices for part in vertex), *(p for _, bow in self.bows for p in bow.parts)]

    @property
    def free_symbols(self) -> set[Symbol]:
        return set().union(*(part.free_symbols for part in self.parts)) - {ALONG}

    def xreplace(self, values: Mapping[Symbol, object]) -> "Loop":
        vertices = tuple(
            (sympy.sympify(x.xreplace(values)), sympy.sympify(y.xreplace(values))) for x, y in self.vertices
        )
        return Loop(vertices, tuple((i, bow.xreplace(values)) for i, bow in self.bows))

    def keeping(self, kept: list[int]) -> "Loop":
        """Without the other vertices, which lie on straight sides."""
        return Loop(tuple(self.vertices[i] for i in kept), tuple((kept.index(i), b) for i, b in self.bows if i in kept))


@lru_cache(maxsize=2048)
def shape_of(loop: Loop) -> Domain:
    """For a loop of numbers. It is not yet checked."""
    points = np.reshape([[real(x), real(y)] for x, y in loop.vertices], (-1, 2))
    curves = {i: bow.curve(points[i], points[(i + 1) % len(points)]) for i, bow in loop.bows}
    return Domain((points,), {i: curve for i, curve in curves.items() if curve is not None})


def divided(loop: Loop, count: int) -> Loop:
    """A loop of numbers, with each edge in so many equal parts."""
    if count == 1:
        return loop
    shape, t = shape_of(loop), np.arange(count + 1) / count
    points = np.concatenate([shape.rim(edge, t[:-1])[0] for edge in range(len(shape))])
    bows = [
        (edge * count + i, Bow(dict(loop.bows)[edge].key, "drawn", drawn=curve.part(t[i], t[i + 1])))
        for edge, curve in shape.curves.items()
        for i in range(count)
    ]
    return Loop(tuple((sympy.Float(x), sympy.Float(y)) for x, y in points.tolist()), tuple(bows))
