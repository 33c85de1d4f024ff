"""The geometry and boundary sections."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from tfi_cli.config.schema import Boundary, Geometry
from tfi_cli.config.tables import read_table
from tfi_cli.config.text import items
from tfi_cli.errors import InputError, Mistakes, brief, each
from tfi_cli.formula.parse import Parser, is_equation, number
from tfi_cli.formula.symbols import U_N, U
from tfi_cli.geometry.outline import MAX_LISTED
from tfi_cli.problem.conditions import Condition, Flux, Samples, Value

Names = Mapping[str, Expr]
ON_EDGE = 2e-3  # how far a sample may be from its edge, in lengths of the edge: coordinates are often rounded


def the_one(section: object, key: str, names: tuple[str, ...]) -> str:
    given = [name for name in names if getattr(section, name) is not None]
    if len(given) != 1:
        fault = f"has both {' and '.join(given)}" if given else "is empty"
        raise InputError(f"{key} {fault}. Give exactly one of {', '.join(f'{key}.{name}' for name in names)}.")
    return given[0]


def listed_vertices(geometry: Geometry, names: Names) -> tuple[list[tuple[Expr, Expr]], str]:
    """The vertices as the user lists them, and the key that they come from."""
    key = "geometry." + the_one(geometry, "geometry", ("vertices", "file", "regular"))
    if geometry.regular is not None:
        radius = Parser(f"{key}.radius", names).formula(geometry.regular.radius)
        if radius.is_Number and radius <= 0:
            raise InputError(f"{key}.radius: {radius} is not allowed. It must be above 0.")
        angles = [2 * math.pi * i / geometry.regular.sides for i in range(geometry.regular.sides)]
        units = [[0 if abs(part) < 1e-15 else part for part in (math.cos(angle), math.sin(angle))] for angle in angles]
        return [(radius * number(x), radius * number(y)) for x, y in units], key
    rows = (
        items(geometry.vertices)
        if geometry.file is None
        else read_table(Path(geometry.file), key, "xy").points.tolist()
    )
    if len(rows) > MAX_LISTED:
        raise InputError(f"{key}: {len(rows):,} vertices are too many. A polygon has at most 64 corners.")

    def vertex(i: int, row: Any) -> tuple[Expr, Expr]:
        if len(pair := items(row)) != 2:
            raise InputError(
                f"{key}: vertex {i} is {brief(row)}. Give two coordinates, as in [[0, 0], [1, 0], [0, 1]]."
            )
        x, y = each(Parser(f"{key}, vertex {i}", names).formula, pair)
        return x, y

    if rows and not any(len(items(row)) > 1 for row in rows):  # one mistake, not one for each number
        vertex(1, rows[0])
    return each(vertex, range(1, len(rows) + 1), rows), key


def listed_conditions(boundary: Boundary, count: int | None, names: Names) -> list[Condition | Path]:
    """One for each of the user's `count` edges, if that is known; a path stands for the samples in that file."""
    if the_one(boundary, "boundary", ("edges", "value")) == "value":
        return [_condition(boundary.value, "boundary.value", names)] * (count or 1)
    with Mistakes() as mistakes:
        if len(entries := items(boundary.edges)) != count and count is not None:
            mistakes.add(
                f"boundary.edges has {len(entries)} entries, but the polygon has {count} edges. "
                "Give one for each edge, or boundary.value for all."
            )
        return each(lambda i: _condition(entries[i], f"boundary.edges, edge {i + 1}", names), range(len(entries)))


def _condition(entry: Any, key: str, names: Names) -> Condition | Path:
    if isinstance(entry, dict) and list(entry) == ["file"]:
        return Path(str(entry["file"]))
    if isinstance(entry, dict | list):
        raise InputError(f"{key}: {brief(entry)} is no condition. Give a formula, an equation or {{file: edge.csv}}.")
    if not is_equation(str(entry)):
        return Value(Parser(key, names).formula(entry))
    parser = Parser(key, {**names, "u": U, "u_n": U_N})
    residual = parser.equation(entry)
    if any(part.has(U, U_N) for part in parser.differentiated):
        parser.refuse("differentiates u", "Write the condition with u and u_n.")
    if residual.has(U_N):
        return Flux(residual)
    if not residual.has(U) or residual.diff(U).has(U):
        parser.refuse("does not give one value of u", "Write it as u = ..., or use u_n.")
    return Value(-residual.xreplace({U: sympy.S.Zero}) / residual.diff(U))


def edge_samples(path: Path, ends: np.ndarray, label: int, shared: np.ndarray | None) -> Samples:
    """The samples on the edge between `ends` (2, 2). The file may also hold those of the `shared` edges."""
    key = f"boundary, edge {label}"
    table = read_table(path, key, "xyu")

    def project(start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        side = end - start
        t = np.clip((table.points - start) @ side / (side @ side), 0, 1)
        return t, np.hypot(*(table.points - start - t[:, None] * side).T) / np.hypot(*side)

    t, gaps = project(*ends)
    nearest = gaps if shared is None else np.min([project(*pair)[1] for pair in shared], axis=0)
    table.refuse(
        np.flatnonzero(nearest > ON_EDGE), lambda i: f"{table.point(i)} is not on the edge. Correct or remove the row."
    )
    own = np.flatnonzero((gaps <= ON_EDGE) & ((gaps <= nearest + 1e-9) | (np.minimum(t, 1 - t) < gaps / 2)))
    own = own[np.argsort(t[own], kind="stable")]
    t, values = t[own], table.columns["u"][own]
    repeated = np.diff(t) < 1e-9
    for i in np.flatnonzero(repeated & (np.diff(values) != 0)).tolist():
        raise InputError(f"{table.row(own[i + 1])}: this point already has the value {values[i]:g}. Remove one row.")
    if len(t) < 2 or t[0] > 5 * ON_EDGE or t[-1] < 1 - 5 * ON_EDGE:
        raise InputError(
            f"{table.source}: the samples do not reach both ends of the edge. Add rows at {ends.tolist()}."
        )
    distinct = np.append(True, ~repeated)
    return Samples(tuple(t[distinct].tolist()), tuple(values[distinct].tolist()))
