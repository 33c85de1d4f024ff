"""The sections `unknowns` and `data`."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tfi_cli.config.columns import Table
from tfi_cli.config.schema import Data, Formula, Settings, convert
from tfi_cli.config.tables import has_column, read_table
from tfi_cli.errors import InputError, each
from tfi_cli.problem.observations import Observations
from tfi_cli.problem.statement import Problem

NEARLY_INSIDE = 1e-6  # in diameters: observations on the boundary have rounded coordinates


@dataclass(frozen=True)
class Unknown:
    start: Formula
    min: Formula = None
    max: Formula = None


class Readings(NamedTuple):
    """A data file, with what is to be said about its columns."""

    table: Table
    values: np.ndarray
    weights: np.ndarray
    sigma: np.ndarray | None
    warnings: tuple[str, ...]
    fields: np.ndarray | None


def read_unknowns(
    section: dict[str, Any], number: Callable[[str, Any], float]
) -> tuple[dict[str, float], dict[str, tuple[float, float]]]:
    """The starting values, and the bounds of those that have any. `number` reads a key's formula."""

    def read(name: str) -> tuple[float, float, float]:
        key, entry = f"unknowns.{name}", section[name]
        if not isinstance(entry, dict):
            return number(key, entry), -inf, inf
        given = convert(entry, Unknown, key)
        start = number(f"{key}.start", given.start)
        low = -inf if given.min is None else number(f"{key}.min", given.min)
        high = inf if given.max is None else number(f"{key}.max", given.max)
        if not low < high:
            raise InputError(f"{key}: min {low:g} is not below max {high:g}. Correct them, or make {name} a constant.")
        if not low <= start <= high:
            raise InputError(f"{key}.start: {start:g} is outside the bounds. Start from {low:g} to {high:g}.")
        return start, low, high

    found = dict(zip(section, each(read, section), strict=True))
    bounds = {name: (low, high) for name, (_, low, high) in found.items() if (low, high) != (-inf, inf)}
    return {name: start for name, (start, _, _) in found.items()}, bounds


def read_data(data: Data, settings: Settings, fields: tuple[str, ...]) -> Readings:
    """The column sigma yields to a user's own use of that name, and to weights."""
    path, warnings = Path(data.file), []
    own = "sigma" in {*settings.constants, *settings.unknowns, *settings.parameters}
    measured = [name for name in fields if len(fields) > 1 and has_column(path, name)] or [fields[0]]
    columns = [*("xy" if settings.geometry.interval is None else "x"), *"t"[: settings.time is not None], *measured]
    columns += list(settings.parameters)
    table = read_table(path, "data.file", columns, ["weight", "sigma"][: 2 - own])
    weights, sigma = table.columns.get("weight", np.ones(len(table.lines))), None if own else table.columns.get("sigma")
    faulty = np.flatnonzero(weights < 0) if weights.any() else [0]
    table.refuse(faulty, lambda i: f"the weight is {weights[i]:g}. Use none below 0, and some above.")
    if own and "sigma" not in settings.parameters and has_column(path, "sigma"):
        warnings.append(f"{table.source}: the column sigma is not used, as sigma is one of your names. Rename yours.")
    if sigma is not None and not np.isin(weights, (0, 1)).all():
        warnings.append(f"{table.source}: the column sigma is not used, as the rows have weights. Keep one of the two.")
        sigma = None
    if (stated := sigma) is not None:
        table.refuse(
            np.flatnonzero((stated <= 0) & (weights > 0)),
            lambda i: f"sigma is {stated[i]:g}. Give the reading's standard deviation, above 0.",
        )
        weights = weights * (stated[weights > 0].min() / np.where(weights > 0, stated, 1)) ** 2
    values = np.array([table.columns[name] for name in measured])
    if sigma is None and len(measured) > 1:  # each field counts relative to its own size
        weights = np.outer(1 / np.where(values.any(axis=1), (values**2).mean(axis=1), np.inf), weights)
    which = np.repeat(list(map(fields.index, measured)), values.shape[1]) if len(fields) > 1 else None
    weights, sigma = (
        np.broadcast_to(weights, values.shape).ravel(),
        None if sigma is None else np.tile(sigma, len(measured)),
    )
    return Readings(table, values.ravel(), weights, sigma, tuple(warnings), which)


def observations(readings: Readings, data: Data, problem: Problem) -> Observations:
    table, shares = readings.table, readings.weights / readings.weights.sum()
    count, columns = len(table.lines), len(shares) // len(table.lines)
    settings = {name: np.tile(table.columns[name], columns) for name in problem.parameters}
    points, values = np.tile(table.points, (columns, 1)), readings.values
    found = Observations(
        points, values, settings, shares, data.weight, readings.sigma, lambda i: table.row(i % count), readings.fields
    )
    for setting, rows in ((setting, rows[rows < count]) for setting, rows in found.groups()):
        try:
            problem.check_setting(setting)
        except InputError as error:
            raise InputError(f"{table.row(rows[0])}: {error}") from None
        table.refuse(
            rows[~problem.at(setting).domain.contains(found.points[rows], NEARLY_INSIDE)],
            lambda i: f"{table.point(i)} is outside the polygon. Check its units, or remove it.",
        )
    return found
