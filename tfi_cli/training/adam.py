"""Adam, written out because constructing any torch.optim optimizer costs a second of imports."""

from dataclasses import dataclass
from math import sqrt
from typing import Annotated

import torch

from tfi_cli.errors import Epochs, NonNegative, Positive, Range
from tfi_cli.progress import State
from tfi_cli.training.objective import Objective
from tfi_cli.training.phase import Epoch

BETAS, EPSILON = (0.9, 0.999), 1e-8  # those of Kingma and Ba


@dataclass(frozen=True)
class Adam:
    """An epoch is one pass over the points. The learning rate is multiplied by `decay` after every mini-batch."""

    epochs: Epochs
    lr: Positive = 1e-3
    decay: Annotated[float, Range(0, 1, above=True)] = 1.0
    batch_size: Annotated[int, Range(1)] | None = None
    viscosity: NonNegative = 0.0

    def step(self, objective: Objective, state: State, rate: float) -> None:
        weights, gradient = objective.weights, objective.gradient.div_(objective.unit)
        if "mean" not in state:
            state.update(mean=torch.zeros_like(weights), square=torch.zeros_like(weights))
        first, second = (1 - beta ** state["steps"] for beta in BETAS)
        state["mean"].lerp_(gradient, 1 - BETAS[0])
        state["square"].mul_(BETAS[1]).addcmul_(gradient, gradient, value=1 - BETAS[1])
        spread = state["square"].sqrt().add_(EPSILON * sqrt(second))
        weights.addcdiv_(state["mean"], spread, value=-rate * sqrt(second) / first)

    def epoch(self, objective: Objective, state: State, generator: torch.Generator) -> Epoch:
        losses = []
        for batch in objective.batches(self.batch_size, generator):
            losses.append(objective(batch))
            before, rate = objective.weights.clone(), self.lr * self.decay ** state.setdefault("steps", 0)
            state["steps"] += 1
            self.step(objective, state, rate)
        return Epoch(torch.stack(losses).mean(), before, rate)
