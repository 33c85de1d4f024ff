"""How training reports to whoever runs it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from tfi_cli.problem.model import Solved

State = dict[str, Any]
"""Tensors and plain values, which can be saved and loaded without running any code."""


class Record(NamedTuple):
    """One epoch, or one size of the wide layer."""

    step: int
    phase: str
    scalars: dict[str, float]


class Observer:
    """Ignores everything; subclasses log, draw and save."""

    def record(self, records: list[Record], total: int | None, model: Solved | None) -> None:
        """The latest of `total` steps, and the model after them."""

    def checkpoint(self, state: Callable[[], State]) -> bool:
        """Training could resume from `state()`. Return True to stop it here."""
        return False


@dataclass
class Outcome:
    """A trained model and why training ended.

    `estimate` bounds the error of u. `relative` is what the tolerance is compared with.
    """

    model: Solved | None
    loss: float
    reason: str
    estimate: float | None = None
    relative: float | None = None
    interrupted: bool = False
    failed: bool = False
    warnings: tuple[str, ...] = ()
