"""What every solver hands to whoever runs it: records as it goes, and a solution at the end."""

import pickle
import tempfile
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from torch import Tensor

from tfi_cli.geometry.partition import Partition
from tfi_cli.jet import Jet, Order
from tfi_cli.problem.inference import Fit
from tfi_cli.problem.statement import Problem, Setting

State = dict[str, Any]
"""Tensors and plain values, which can be saved and loaded without running any code."""


class Solved(Protocol):
    """What predictions, metrics and run folders need of a solution."""

    @property
    def problem(self) -> Problem: ...

    @property
    def eigenvalues(self) -> list[float]: ...

    def jet(self, points: Tensor, order: Order, setting: Setting, mode: int = 0, field: int = 0) -> Jet: ...

    def pieces(self, setting: Setting) -> Partition:
        """Convex cells, within each of which u is smooth."""

    def unknown_values(self) -> dict[str, float]: ...

    def export(self) -> dict[str, Any]:
        """Tensors and plain values only."""


class Record(NamedTuple):
    """One epoch, or one solve on the pieces."""

    step: int
    phase: str
    scalars: dict[str, float]


class Shelf:
    """Keeps states out of memory: here in a temporary file, which only this process can reach."""

    def __init__(self) -> None:
        self._file, self._places = tempfile.TemporaryFile(), dict[str, int]()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def put(self, name: str, state: State) -> None:
        self._places[name] = self._file.seek(0, 2)
        pickle.dump(state, self._file)

    def get(self, name: str) -> State:
        self._file.seek(self._places[name])
        return dict(pickle.load(self._file))


class Observer:
    """Ignores everything; subclasses log, draw and save."""

    @cached_property
    def shelf(self) -> Shelf:
        """For the steps of a solution in time."""
        return Shelf()

    def record(self, records: list[Record], total: int | None, model: Solved | None) -> None:
        """The latest of `total` steps, and the model after them."""

    def checkpoint(self, state: Callable[[], State]) -> bool:
        """Training could resume from `state()`. Return True to stop it here."""
        return False


@dataclass
class Outcome:
    """A trained model and why training ended.

    `estimate` bounds the error of u. `relative` is what the tolerance is compared with. `fit` tells how well the data
    determine the unknowns.
    """

    model: Solved | None
    loss: float
    reason: str
    estimate: float | None = None
    relative: float | None = None
    interrupted: bool = False
    failed: bool = False
    warnings: tuple[str, ...] = ()
    fit: Fit | None = None
    estimates: Sequence[float] = ()  # for each field of a system
    left_out: Sequence[dict[str, Any]] = ()  # the neighbourhoods of vertices that those do not cover
    unjudged: Sequence[Sequence[float]] = ()  # and the stretches of time
    held_out: float | None = None  # the loss on points that a deep network was not trained on
