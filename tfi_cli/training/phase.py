"""What the trainer asks of an optimizer."""

from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from tfi_cli.progress import State
from tfi_cli.training.objective import Objective


class Epoch(NamedTuple):
    """A `loss`, the `weights` that have it, and why to `stop` early, if so."""

    loss: Tensor
    weights: Tensor
    learning_rate: float | None = None
    stop: str | None = None


class Phase(Protocol):
    """An optimizer with a budget.

    It may also have a `viscosity`, `add_points`, and a `stride` of epochs between the trainer's checks.
    """

    @property
    def epochs(self) -> int: ...

    def epoch(self, objective: Objective, state: State, generator: torch.Generator) -> Epoch:
        """Improve `objective.weights` in place. `state` starts empty, and is saved in checkpoints."""


def in_order(**phases: Phase) -> list[Phase]:
    return list(phases.values())
