"""The geometry section."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from sympy import Dummy, Expr, Symbol, sympify

from tfi_cli.config.schema import Bending, Geometry, RegionShape, Shape, convert
from tfi_cli.config.tables import read_table
from tfi_cli.config.text import items
from tfi_cli.errors import InputError, brief, each
from tfi_cli.formula.parse import Parser, number
from tfi_cli.formula.shapes import ALONG, Bow, Loop, real, shape_of
from tfi_cli.geometry.curves import Curve
from tfi_cli.geometry.domain import Domain
from tfi_cli.geometry.outline import MAX_HOLES, MAX_LISTED, MAX_VERTICES, SIZES, corners, is_closed

if TYPE_CHECKING:
    from tfi_cli.config.drawing.read import Drawing

Names = Mapping[str, Expr]
Typical = Mapping[Symbol, Any]
"""A value for each parameter, at which shapes are looked at while they are read."""
FORMS = ("vertices", "file", "regular", "rectangle", "circle", "ellipse", "interval")
HEIGHT = "height of the strip"  # among the names, on an interval; no formula can hold this


@dataclass(frozen=True)
class Listed:
    """A loop as the user gives it under `key`, and its typical `shape`. A drawing gives each edge's layer."""

    key: str
    loop: Loop
    shape: Domain
    layers: tuple[str, ...] = ()

    @classmethod
    def of(cls, key: str, loop: Loop, typical: Typical, layers: tuple[str, ...] = ()) -> "Listed":
        typical_loop = loop.xreplace(typical) if loop.free_symbols else loop
        for part in map(sound, typical_loop.parts):
            if loop.bows and part.is_number and (size := abs(real(part))) > SIZES[1]:  # a curve squares them
                raise InputError(f"{key}: {size:.3g} is too large. Use units in which all numbers are below 1e60.")
        return cls(key, loop, shape_of(typical_loop), layers)

    def corners(self) -> list[int]:
        turning = corners(self.shape.vertices, self.key, None, self.shape.curves)
        return sorted({*turning, *((i + step) % len(self.loop) for i, _ in self.loop.bows for step in (0, 1))})


def sound(formula: Expr) -> Expr:
    """A Dummy stands in for a faulty formula, whose mistake is already noted."""
    if formula.has(Dummy):
        raise InputError
    return formula


def the_one(section: object, key: str, names: tuple[str, ...]) -> str:
    given = [name for name in names if getattr(section, name) is not None]
    if len(given) != 1:
        fault = f"has both {' and '.join(given)}" if given else "is empty"
        raise InputError(f"{key} {fault}. Give exactly one of {', '.join(f'{key}.{name}' for name in names)}.")
    return given[0]


def listed_points(rows: list[Any], key: str, names: Names, word: str = "vertex") -> list[tuple[Expr, Expr]]:
    def point(i: int, row: Any) -> tuple[Expr, Expr]:
        if len(pair := items(row)) != 2:
            raise InputError(
                f"{key}: {word} {i} is {brief(row)}. Give two coordinates, as in [[0, 0], [1, 0], [0, 1]]."
            )
        if all(type(part) in (int, float) and abs(part) < 1e300 for part in pair):
            return number(pair[0]), number(pair[1])
        x, y = each(Parser(f"{key}, {word} {i}", names).formula, pair)
        return x, y

    if rows and not any(len(items(row)) > 1 for row in rows):  # one mistake, not one for each number
        point(1, rows[0])
    return each(point, range(1, len(rows) + 1), rows)


def _numbers(vertices: list[tuple[Expr, Expr]], typical: Typical) -> np.ndarray:
    parts = [part if part.is_Number else sound(sympify(part.xreplace(typical))) for pair in vertices for part in pair]
    return np.reshape(list(map(real, parts)), (-1, 2))


def _rectangle(value: Any, key: str, names: Names, typical: Typical) -> list[tuple[Expr, Expr]]:
    """Anticlockwise from the lower left, whichever two corners are given."""
    given = listed_points(items(value), key, names, "corner") if len(items(value)) == 2 else []
    if not given or (np.diff(numbers := _numbers(given, typical), axis=0) == 0).any():
        raise InputError(f"{key}: {brief(value)} is no rectangle. Give two opposite corners, as in [[0, 0], [2, 1]].")
    (left, right), (bottom, top) = ([given[i][axis] for i in numbers[:, axis].argsort()] for axis in (0, 1))
    return [(left, bottom), (right, bottom), (right, top), (left, top)]


def interval_ends(value: Any, key: str, names: Names, typical: Typical) -> tuple[Expr, Expr, float]:
    """With its typical length."""
    ends = each(Parser(key, names).formula, items(value))
    if len(ends) != 2 or not (length := float(np.diff(_numbers([(ends[0], ends[1])], typical))[0, 0])) > 0:
        raise InputError(f"{key}: {brief(value)} is no interval. Give its two ends, the lower first, as in [0, 1].")
    return ends[0], ends[1], length


def _centre(value: Any, key: str, names: Names) -> tuple[Expr, Expr]:
    return listed_points([value or [0, 0]], f"{key}.center", names, "point")[0]


def _radius(value: Any, key: str, names: Names) -> Expr:
    if (radius := Parser(key, names).formula(value)).is_Number and radius <= 0:
        raise InputError(f"{key}: {radius} is not allowed. It must be above 0.")
    return radius


def _round(shape: Shape, key: str, names: Names) -> Loop:
    if shape.circle is not None:
        (x, y), radii = (
            _centre(shape.circle.center, key, names),
            [_radius(shape.circle.radius, f"{key}.radius", names)] * 2,
        )
    else:
        assert shape.ellipse is not None
        if len(given := items(shape.ellipse.radii)) != 2:
            raise InputError(f"{key}.radii: {brief(shape.ellipse.radii)} is not allowed. Give those along x and y.")
        (x, y), radii = _centre(shape.ellipse.center, key, names), [_radius(r, f"{key}.radii", names) for r in given]
    return Loop(((x + radii[0], y),), ((0, Bow(key, "ellipse", (x, y, *radii))),))


def _bow(entry: Any, key: str, names: Names) -> Bow:
    bending = convert(entry, Bending, key)
    given = {name for name, value in vars(bending).items() if value is not None}
    if given in ({"through"}, {"center"}):
        (kind,) = given
        point = listed_points([getattr(bending, kind)], f"{key}.{kind}", names, "point")[0]
        return Bow(key, "through" if kind == "through" else "center", point)
    if given != {"x", "y", "s"} or len(span := items(bending.s)) != 2:
        raise InputError(
            f"{key}: {brief(entry)} is no curve. Give {{through: [x, y]}}, {{center: [x, y]}} "
            "or {x: cos(s), y: sin(s), s: [0, pi/2]}."
        )
    x, y = (Parser(f"{key}.{axis}", {**names, "s": ALONG}).formula(getattr(bending, axis)) for axis in "xy")
    return Bow(key, "path", (x, y, *map(Parser(f"{key}.s", names).formula, span)))


def _bows(curves: dict[str, Any], key: str, count: int, names: Names) -> tuple[tuple[int, Bow], ...]:
    def read(edge: str) -> tuple[int, Bow]:
        if not (edge.isdecimal() and 1 <= int(edge) <= count):
            raise InputError(f"{key}.{edge}: there is no such edge. Count them from 1 to {count}.")
        return int(edge) - 1, _bow(curves[edge], f"{key}.{edge}", names)

    return tuple(each(read, [edge for edge in curves if curves[edge] is not None]))


def _vertices(shape: Shape, key: str, names: Names, typical: Typical) -> list[tuple[Expr, Expr]]:
    if shape.interval is not None:
        (left, right, _), half = interval_ends(shape.interval, key, names, typical), names[HEIGHT] / 2
        return [(left, -half), (right, -half), (right, half), (left, half)]
    if shape.rectangle is not None:
        return _rectangle(shape.rectangle, key, names, typical)
    if (regular := shape.regular) is not None:
        radius, (a, b) = _radius(regular.radius, f"{key}.radius", names), _centre(regular.center, key, names)
        angles = [2 * math.pi * i / regular.sides for i in range(regular.sides)]
        units = [[0 if abs(part) < 1e-15 else part for part in (math.cos(angle), math.sin(angle))] for angle in angles]
        return [(a + radius * number(x), b + radius * number(y)) for x, y in units]
    rows = items(shape.vertices) if shape.file is None else read_table(Path(shape.file), key, "xy").points.tolist()
    if len(rows) > MAX_LISTED:
        raise InputError(f"{key}: {len(rows):,} vertices are too many. Use at most {MAX_VERTICES:,} corners.")
    return listed_points(rows, key, names)


def drawing_of(shape: Shape, section: str) -> "Drawing | None":
    if shape.file is not None and Path(shape.file).suffix.lower() in (".dxf", ".dwg"):
        from tfi_cli.config.drawing.read import read_drawing

        layers = None if shape.layers is None else list(map(str, items(shape.layers)))
        return read_drawing(Path(shape.file), section, layers, shape.join)
    for name in (name for name in ("layers", "join") if getattr(shape, name) is not None):
        raise InputError(f"{section}.{name} is for a drawing. Remove it, or give a .dxf as {section}.file.")
    return None


def read_loops(shape: Shape, section: str, names: Names, typical: Typical) -> list[Listed]:
    """One, and after it the holes of a drawing."""
    key, drawing = f"{section}.{the_one(shape, section, FORMS)}", drawing_of(shape, section)
    if (shape.interval is not None) != (HEIGHT in names) or (HEIGHT in names and any(shape.curves.values())):
        raise InputError(f"{key}: an interval takes regions that are intervals, and a plane shape none. Change one.")
    is_round = shape.circle is not None or shape.ellipse is not None
    if any(shape.curves.values()) and (drawing or is_round):
        raise InputError(f"{section}.curves bends the edges of a polygon, and {key} gives none. Remove it.")
    if is_round:
        return [Listed.of(key, _round(shape, key, names), typical)]
    if drawing is not None:
        return [Listed.of(key, _drawn(own.vertices, own.curves, key), typical, own.layers) for own in drawing.loops]
    numbers = _numbers(vertices := _vertices(shape, key, names, typical), typical)
    repeats = is_closed(numbers) or (shape.curves and len(numbers) > 1 and (numbers[0] == numbers[-1]).all())
    vertices = vertices[: len(vertices) - bool(repeats)]
    return [
        Listed.of(key, Loop(tuple(vertices), _bows(shape.curves, f"{section}.curves", len(vertices), names)), typical)
    ]


def _drawn(vertices: np.ndarray, curves: Sequence[Curve | None], key: str) -> Loop:
    bows = tuple((i, Bow(key, "drawn", drawn=curve)) for i, curve in enumerate(curves) if curve is not None)
    return Loop(tuple((number(x), number(y)) for x, y in vertices.tolist()), bows)


def read_loop(shape: Shape, section: str, names: Names, typical: Typical) -> Listed:
    """Of a hole or a region."""
    first, *others = read_loops(shape, section, names, typical)
    if others:
        raise InputError(f"{first.key}: the drawing has {len(others) + 1} loops. Choose one with {section}.layers.")
    return first


def _named(section: dict[str, Any], key: str, kind: type) -> dict[str, Any]:
    if len(section) > MAX_HOLES:
        raise InputError(f"{key}: {len(section):,} are too many. Use at most {MAX_HOLES}.")
    names = [name for name in section if section[name] is not None]  # null takes one out, as on a command line
    return dict(zip(names, each(lambda name: convert(section[name], kind, f"{key}.{name}"), names), strict=True))


def holes_of(geometry: Geometry) -> dict[str, Shape]:
    return _named(geometry.holes, "geometry.holes", Shape)


def regions_of(geometry: Geometry) -> dict[str, RegionShape]:
    return _named(geometry.regions, "geometry.regions", RegionShape)


def named_edges(geometry: Geometry, count: int) -> dict[str, list[int]]:
    """The edges of the outline, counted from 0, that `names` lists."""

    def edges(name: str) -> list[int]:
        listed = [str(entry) for entry in items(geometry.names[name])]
        if not listed or not all(entry.isdecimal() and 1 <= int(entry) <= count for entry in listed):
            raise InputError(
                f"geometry.names.{name}: {brief(geometry.names[name])} is not allowed. "
                f"List edges of the outline, from 1 to {count}."
            )
        return list(dict.fromkeys(int(entry) - 1 for entry in listed))

    return dict(zip(geometry.names, each(edges, geometry.names), strict=True))
