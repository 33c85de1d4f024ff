"""The geometry section."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from sympy import Dummy, Expr, Symbol, sympify

from tfi_cli.config.schema import Geometry, RegionShape, Shape, convert
from tfi_cli.config.tables import read_table
from tfi_cli.config.text import items
from tfi_cli.errors import InputError, brief, each
from tfi_cli.formula.parse import Parser, number
from tfi_cli.formula.program import real
from tfi_cli.geometry.outline import MAX_HOLES, MAX_LISTED, MAX_VERTICES, is_closed

Names = Mapping[str, Expr]
Typical = Mapping[Symbol, Any]
"""A value for each parameter, at which shapes are looked at while they are read."""
FORMS = ("vertices", "file", "regular", "rectangle")


@dataclass(frozen=True)
class Loop:
    """Vertices as the user lists them under `key`, and their typical `numbers` (n, 2)."""

    key: str
    vertices: list[tuple[Expr, Expr]]
    numbers: np.ndarray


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


def _vertices(shape: Shape, key: str, names: Names, typical: Typical) -> list[tuple[Expr, Expr]]:
    if shape.rectangle is not None:
        return _rectangle(shape.rectangle, key, names, typical)
    if (regular := shape.regular) is not None:
        radius = Parser(f"{key}.radius", names).formula(regular.radius)
        if radius.is_Number and radius <= 0:
            raise InputError(f"{key}.radius: {radius} is not allowed. It must be above 0.")
        ((a, b),) = listed_points([regular.center or [0, 0]], f"{key}.center", names, "point")
        angles = [2 * math.pi * i / regular.sides for i in range(regular.sides)]
        units = [[0 if abs(part) < 1e-15 else part for part in (math.cos(angle), math.sin(angle))] for angle in angles]
        return [(a + radius * number(x), b + radius * number(y)) for x, y in units]
    rows = items(shape.vertices) if shape.file is None else read_table(Path(shape.file), key, "xy").points.tolist()
    if len(rows) > MAX_LISTED:
        raise InputError(f"{key}: {len(rows):,} vertices are too many. Use at most {MAX_VERTICES:,} corners.")
    return listed_points(rows, key, names)


def read_loop(shape: Shape, section: str, names: Names, typical: Typical) -> Loop:
    key = f"{section}.{the_one(shape, section, FORMS)}"
    numbers = _numbers(vertices := _vertices(shape, key, names, typical), typical)
    count = len(vertices) - is_closed(numbers)
    return Loop(key, vertices[:count], numbers[:count])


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
