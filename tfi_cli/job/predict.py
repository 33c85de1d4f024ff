"""Evaluating a solution at a user's points."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from sympy import Expr

from tfi_cli.answers.pointwise import stacked, values_at
from tfi_cli.config.tables import BLOCK_ROWS, read_blocks
from tfi_cli.errors import InputError
from tfi_cli.jet import Order
from tfi_cli.problem.observations import group_by_setting
from tfi_cli.problem.statement import Setting
from tfi_cli.progress import Solved
from tfi_cli.runs.export import columns_of

MAX_GRID = 10_000
NEARLY_INSIDE = 1e-5  # in diameters: points of the boundary come with rounded coordinates


@dataclass(frozen=True)
class Predictor:
    """`mode` counts from 1. With `outside_is_nan`, a point outside the polygon is no error.

    Rows end with the values of the `formulas`.
    """

    model: Solved
    mode: int | None = None
    outside_is_nan: bool = False
    formulas: Sequence[Expr] = ()

    def __post_init__(self) -> None:
        count = len(self.model.eigenvalues)
        if self.mode is not None and not 1 <= self.mode <= count:
            remedy = f"Choose one from 1 to {count}." if count else "This is no eigenproblem, so leave it out."
            raise InputError(f"mode: there is no mode {self.mode}. {remedy}")

    def jets(self, points: np.ndarray, order: Order | None, setting: Setting, name: Callable[[int], str]) -> np.ndarray:
        """(M, fields x channels + formulas). A point just outside is evaluated at the nearest point of the boundary."""
        self.model.problem.check_setting(setting)
        width, mode = (order or 0) * len(self.model.problem.fields), (self.mode or 1) - 1
        moved = self.model.problem.at(setting).domain.brought_inside(points, NEARLY_INSIDE)
        inside, jets = ~np.isnan(moved[:, 0]), np.full((len(points), width + len(self.formulas)), np.nan)
        for i in [] if self.outside_is_nan else np.flatnonzero(~inside).tolist():
            raise InputError(
                f"{name(i)}: {points[i, : len(self.model.problem.axes)].tolist()} is outside the polygon. "
                'Remove it, or use --outside nan (in Python, outside="nan").'
            )
        if inside.any() and order:
            jets[inside, :width] = stacked(self.model, torch.from_numpy(moved[inside]), order, setting, mode).T.numpy()
        if inside.any() and self.formulas:
            jets[inside, width:] = values_at(self.model, self.formulas, moved[inside], setting, mode).T
        return jets

    def rows(self, points: np.ndarray, setting: Setting, name: Callable[[int], str]) -> np.ndarray:
        """With the columns of `columns_of`, and then the formulas."""
        problem, jets = self.model.problem, self.jets(points, Order.GRADIENT, setting, name)
        times = np.full((len(points), 1 if problem.time else 0), setting.get("t", 0.0))
        across = np.arange(2, 3 * len(problem.fields) if problem.height else 0, 3)
        return np.hstack([points[:, : len(problem.axes)], times, np.delete(jets, across, axis=1)])

    def from_file(self, path: Path, fixed: Setting) -> Iterator[np.ndarray]:
        """Blocks of rows. A parameter is either `fixed` or a column."""
        problem = self.model.problem
        for table in read_blocks(path, "points", problem.axes, list(problem.parameters)):
            points, columns = table.points, {name: c for name, c in table.columns.items() if name not in ("x", "y")}
            for name in columns.keys() & fixed.keys():
                raise InputError(f"--set {name}: {path.name} has a column {name} too. Give it in one place.")
            block = np.empty((len(points), len(columns_of(problem)) + len(self.formulas)))
            for setting, rows in group_by_setting(columns, len(points)):
                try:
                    self.model.problem.check_setting({**fixed, **setting})
                except InputError as error:
                    raise InputError(f"{table.row(rows[0])}: {error}" if columns else str(error)) from None

                def where(i: int, rows: np.ndarray = rows, row: Callable[[int], str] = table.row) -> str:
                    return row(rows[i])

                block[rows] = self.rows(points[rows], {**fixed, **setting}, where)
            yield block

    def _along(self, size: int, settings: list[Setting]) -> Iterator[np.ndarray]:
        for setting in settings:
            self.model.problem.check_setting(setting)
            first, last = self.model.problem.at(setting).domain.bounds * [1, 0]
            yield self.rows(np.linspace(first, last, size), setting, str)

    def on_grid(self, size: int, setting: Setting) -> Iterator[np.ndarray]:
        """The points of a size x size grid on the bounding box that are inside; all of them with `outside_is_nan`."""
        if not 2 <= size <= MAX_GRID:
            raise InputError(f"--grid: {size} is not allowed. It must be from 2 to {MAX_GRID:,}.")
        if (problem := self.model.problem).height:
            yield from self._along(
                size, [setting] if setting or not problem.time else problem.settings(np.linspace(0, 1, size))
            )
            return
        problem.check_setting(setting)
        domain, found = problem.at(setting).domain, 0
        x, y = np.linspace(domain.bounds[0], domain.bounds[1], size).T
        for start in range(0, size**2, BLOCK_ROWS):
            j, i = np.divmod(np.arange(start, min(start + BLOCK_ROWS, size**2)), size)
            points = np.stack([x[i], y[j]], axis=1)
            points = points if self.outside_is_nan else points[domain.contains(points)]
            found += len(points)
            yield self.rows(points, setting, str)
        if not found:
            raise InputError(f"--grid: none of the {size} x {size} points is inside the polygon. Use more.")
