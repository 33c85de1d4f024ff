"""The measurements that unknowns are fitted to."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

Setting = Mapping[str, float]
"""A value for each parameter."""


@dataclass(frozen=True, eq=False)
class Observations:
    """Measured `values` (m,) at `points` (m, 2), with the value of each parameter (m,) in `settings`."""

    points: np.ndarray
    values: np.ndarray
    settings: dict[str, np.ndarray]
    shares: np.ndarray  # of each row in the mean squared misfit
    weight: float | None
    sigma: np.ndarray | None = None
    row: Callable[[int], str] = str  # how a message names one
    fields: np.ndarray | None = None  # of a system: which one each value is of

    def of_fields(self, values: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """From the values (fields, ..., rows) of all fields, those that were measured."""
        return values[0] if self.fields is None else np.choose(self.fields[rows], values)

    def groups(self) -> list[tuple[Setting, np.ndarray]]:
        return group_by_setting(self.settings, len(self.values))


def group_by_setting(columns: Mapping[str, np.ndarray], count: int) -> list[tuple[Setting, np.ndarray]]:
    """Each distinct setting among `count` rows, with the indices of its rows."""
    if not columns:
        return [({}, np.arange(count))]
    distinct, which = np.unique(np.stack(list(columns.values()), axis=1), axis=0, return_inverse=True)
    return [
        (dict(zip(columns, row.tolist(), strict=True)), np.flatnonzero(which == i)) for i, row in enumerate(distinct)
    ]
