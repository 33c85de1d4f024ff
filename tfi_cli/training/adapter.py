"""Any torch.optim optimizer as a phase."""

from collections.abc import Callable

import torch
from torch import Tensor

from tfi_cli.progress import State
from tfi_cli.training.objective import Objective
from tfi_cli.training.phase import Epoch


class TorchPhase:
    """An epoch is one call of `step`, on all points. `build` makes the optimizer from a list of parameters."""

    def __init__(self, build: Callable[[list[Tensor]], torch.optim.Optimizer], epochs: int) -> None:
        self.build, self.epochs = build, epochs
        self.optimizer: torch.optim.Optimizer | None = None

    def epoch(self, objective: Objective, state: State, generator: torch.Generator) -> Epoch:
        if self.optimizer is None:
            self.optimizer = self.build(list(objective.model.trainable()))
            if state:
                self.optimizer.load_state_dict(state["optimizer"])
        before, losses = objective.weights.clone(), []

        def closure() -> Tensor:
            losses.append(objective())
            objective.gradient.div_(objective.unit)
            return losses[-1] / objective.unit

        self.optimizer.step(closure)  # type: ignore[arg-type]
        state["optimizer"] = self.optimizer.state_dict()
        return Epoch(losses[0], before, self.optimizer.param_groups[0].get("lr"))
