"""The section `tables`: sources and coefficients that are given by samples."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely

from tfi_cli.config.columns import Table
from tfi_cli.config.schema import Settings, convert
from tfi_cli.config.tables import read_table
from tfi_cli.errors import InputError, each
from tfi_cli.formula.interpolants import Interpolant, grid_spline, polyharmonic_spline
from tfi_cli.formula.tabulated import Sampled, Tabulated
from tfi_cli.problem.statement import Problem

MAX_SCATTERED = 3000
PROBES = 20_000  # of the samples that stand out most, at which the solution is checked
ROUGH = 0.01  # the doubt that is worth a warning


@dataclass(frozen=True)
class TableEntry:
    file: str


@dataclass(frozen=True)
class Covering:
    """A table, the `area` that it covers, and its `warning`, if it is rough."""

    sampled: Sampled
    source: str
    area: shapely.Polygon
    warning: str | None


def _lines(coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates that differ by more than rounding, and which of them each row has."""
    distinct, which = np.unique(coordinates, return_inverse=True)
    new = np.append(True, np.diff(distinct) > 1e-9 * np.ptp(distinct))
    return distinct[new], (np.cumsum(new) - 1)[which]


def _distinct(table: Table, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The points, each once and sorted by x and then y, with their values."""
    (x, i), (y, j), values = _lines(table.columns["x"]), _lines(table.columns["y"]), table.columns[name]
    _, firsts, which = np.unique(i * len(y) + j, return_index=True, return_inverse=True)
    table.refuse(
        np.flatnonzero(values != values[firsts][which]),
        lambda row: f"{table.point(row)} already has the value {values[firsts[which[row]]]:g}. Remove one row.",
    )
    return np.stack([x[i[firsts]], y[j[firsts]]], axis=1), values[firsts]


@dataclass(frozen=True)
class _Layout:
    """An interpolant and a `rival` of another degree, to be compared at `probes` between the nodes."""

    interpolant: Interpolant
    rival: Interpolant
    probes: np.ndarray
    spacings: np.ndarray
    surprises: np.ndarray
    area: shapely.Polygon


def _on_a_grid(x: np.ndarray, y: np.ndarray, values: np.ndarray) -> _Layout:
    """It covers half a cell more on each side, since the samples of a raster are at the centres of its cells."""
    surprises = np.zeros_like(values)
    for axis in (axis for axis in (0, 1) if values.shape[axis] > 4):
        surprises += np.pad(
            np.abs(np.diff(values, 4, axis=axis)), [(2, 2) if a == axis else (0, 0) for a in (0, 1)], "edge"
        )
    middles = np.stack(np.meshgrid(x[:-1] + np.diff(x) / 2, y[:-1] + np.diff(y) / 2, indexing="ij"), axis=-1)
    probes = middles.reshape(-1, 2)[np.argsort(-surprises[:-1, :-1].ravel())[:PROBES]]
    (left, right), (bottom, top) = (t[[0, -1]] + 0.501 * (t[[0, -1]] - t[[1, -2]]) for t in (x, y))
    spacings = np.sqrt(np.outer(np.gradient(x), np.gradient(y))).ravel()
    quintic, cubic = (grid_spline(x, y, values, degree) for degree in (5, 3))
    return _Layout(quintic, cubic, probes, spacings, surprises.ravel(), shapely.box(left, bottom, right, top))


def _scattered(nodes: np.ndarray, values: np.ndarray, source: str) -> _Layout:
    """They cover their convex hull, and three typical spacings around it."""
    from scipy.spatial import Delaunay, KDTree

    hull, size = shapely.MultiPoint(nodes).convex_hull, np.ptp(nodes, axis=0).max()
    if not hull.area > 1e-7 * size**2:
        raise InputError(f"{source}: the samples lie on one line. Add some, so that they cover the domain.")
    if len(nodes) > MAX_SCATTERED:
        raise InputError(
            f"{source}: {len(nodes):,} samples are too many unless they fill a grid, with every x at every y. "
            f"Complete the grid, or keep at most {MAX_SCATTERED:,}."
        )
    distances, neighbours = KDTree(nodes).query(nodes, min(7, len(nodes)))
    surprises = np.abs(values - values[neighbours[:, 1:]].mean(axis=1))
    probes = nodes[Delaunay((nodes - nodes[0]) / size).simplices].mean(axis=1)
    area = hull.buffer(min(3 * (hull.area / len(nodes)) ** 0.5, 0.15 * size))
    cubic, quintic = (polyharmonic_spline(nodes, values, power) for power in (3, 5))
    return _Layout(cubic, quintic, probes, distances[:, 1:].mean(axis=1), surprises, area)


def _covering(name: str, entry: object) -> Covering:
    key = f"tables.{name}"
    if not isinstance(entry, dict):
        raise InputError(
            f"{key}: {entry!r:.60} is no table. Write {name}: {{file: FILE.csv}}, with columns x,y,{name}."
        )
    if name.lower() in ("x", "y"):
        raise InputError(f"{key}: its column could not be told from that of {name.lower()}. Rename it.")
    table = read_table(Path(convert(entry, TableEntry, key).file), key, ["x", "y", name])
    nodes, values = _distinct(table, name)
    x, y = np.unique(nodes[:, 0]), np.unique(nodes[:, 1])
    is_grid = len(x) * len(y) == len(nodes) and min(len(x), len(y)) > 1
    layout = _on_a_grid(x, y, values.reshape(len(x), -1)) if is_grid else _scattered(nodes, values, table.source)

    between = layout.interpolant(layout.probes, (0, 0))
    gaps = np.abs(between - layout.rival(layout.probes, (0, 0)))
    doubt, warning = float(gaps.max() / (np.abs(values).max() or 1)), None
    remedy = "The error estimate does not include that. Add samples there, smooth them, or use a region for a step."
    if values.min() > 0 >= between.min():
        place = "({:.4g}, {:.4g})".format(*layout.probes[between.argmin()])
        warning = f"{table.source}: all samples are positive, but near {place} the spline falls to {between.min():.3g}"
    elif doubt > ROUGH:
        place = "({:.4g}, {:.4g})".format(*layout.probes[gaps.argmax()])
        warning = f"{table.source}: between the samples near {place}, {name} is uncertain by about {gaps.max():.2g}"
    sampled = Sampled(name, nodes, values, layout.interpolant, layout.spacings, layout.surprises, doubt)
    return Covering(sampled, table.source, layout.area, warning and f"{warning}. {remedy}")


def read_tables(settings: Settings) -> dict[str, Covering]:
    return dict(zip(settings.tables, each(_covering, settings.tables, settings.tables.values()), strict=True))


def _warnings(tables: Mapping[str, Covering], settings: Settings) -> Iterator[str]:
    words = set(re.findall(r"\w+", repr(replace(settings, tables={}, name="", output_dir=None, data=None))))
    for name, table in tables.items():
        if name not in words:
            yield f"tables.{name} appears in no formula."
        elif table.warning:
            yield table.warning


def with_tables(problem: Problem, tables: Mapping[str, Covering], settings: Settings) -> Problem:
    """Each must cover the domain."""
    for table in tables.values():
        for setting in problem.settings([0, 0.5, 1]):
            vertices = problem.at(setting).domain.rings[0]
            for x, y in vertices[~shapely.intersects_xy(table.area, *vertices.T)].tolist():
                (left, bottom), (right, top) = table.sampled.nodes.min(axis=0), table.sampled.nodes.max(axis=0)
                raise InputError(
                    f"{table.source}: the samples do not cover the vertex ({x:g}, {y:g}). They have x from {left:g} to "
                    f"{right:g}, and y from {bottom:g} to {top:g}. Check their units, or add samples."
                )
    formulas = problem.formulas
    sampled = tuple({part.table for formula in formulas for part in formula.atoms(Tabulated)})
    return replace(problem, tables=sampled, warnings=(*problem.warnings, *_warnings(tables, settings)))
