"""What the quasi-Newton methods share: line searches along their directions, with only relative tests."""

from abc import ABC, abstractmethod
from math import exp, inf, isfinite, log

import torch
from torch import Tensor

from tfi_cli.progress import State
from tfi_cli.training.line_search import Probe, strong_wolfe
from tfi_cli.training.objective import Objective
from tfi_cli.training.phase import Epoch


class QuasiNewton(ABC):
    """An epoch is `iterations` line searches on all points. `log_loss` defaults to true for a sum of squares.

    The state counts the `pairs` of steps and changes of the gradient that have been learnt from.
    """

    iterations: int
    log_loss: bool | None

    @abstractmethod
    def forget(self, state: State, weights: Tensor) -> None: ...

    @abstractmethod
    def direction(self, state: State, gradient: Tensor) -> Tensor: ...

    @abstractmethod
    def learn(self, state: State, direction: Tensor, start: Probe, found: Probe) -> None: ...

    @abstractmethod
    def first_trial(self, state: State) -> float: ...

    def epoch(self, objective: Objective, state: State, generator: torch.Generator) -> Epoch:
        logarithm = objective.squares if self.log_loss is None else self.log_loss
        weights, stop = objective.weights, None

        def evaluate() -> tuple[float, Tensor]:
            loss = float(objective())
            if not logarithm or not isfinite(loss):
                return loss / objective.unit, objective.gradient / objective.unit
            return (log(loss), objective.gradient / loss) if loss > 0 else (-inf, torch.zeros_like(weights))

        def probe(step: float) -> Probe:
            torch.add(origin, direction, alpha=step, out=weights)
            value, gradient = evaluate()
            return Probe(step, value, float(gradient @ direction), gradient)

        if not state:
            self.forget(state, weights)
        if (state.get("nodes"), state.get("draws", 0)) != (objective.nodes, objective.draws):
            state["value"], state["gradient"] = evaluate()
            state.update(nodes=objective.nodes, draws=objective.draws)
        for _ in range(self.iterations):
            origin, direction = weights.clone(), self.direction(state, state["gradient"])
            found = start = Probe(0.0, state["value"], float(state["gradient"] @ direction), state["gradient"])
            if start.slope < 0:
                first = self.first_trial(state) if state["pairs"] else 0.1 / (-start.slope) ** 0.5
                found = strong_wolfe(probe, start, first)
            if found is not start:
                torch.add(origin, direction, alpha=found.step, out=weights)
                self.learn(state, direction, start, found)
                state.update(step=found.step, value=found.value, gradient=found.gradient)
                continue
            weights.copy_(origin)
            if not state["pairs"]:
                stop = "no step lowers the loss"
                break
            self.forget(state, weights)
        loss = exp(state["value"]) if logarithm else state["value"] * objective.unit
        return Epoch(weights.new_tensor(loss), weights, stop=stop)
