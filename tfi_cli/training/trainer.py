"""Runs a list of phases, keeps the best finite weights, and says why it stopped."""

from math import inf, isfinite
from typing import Any

import torch

from tfi_cli.progress import Observer, Outcome, Record, State
from tfi_cli.training.objective import Objective
from tfi_cli.training.phase import Epoch, Phase
from tfi_cli.training.randomness import Generators

_OWN_STATE = ("phase", "epoch", "step", "memory", "best", "best_loss", "reason")


class Trainer:
    """Epochs run in rounds. Only between rounds does the trainer wait for the device, report and offer a checkpoint."""

    def __init__(self, objective: Objective, phases: list[Phase], seed: int, observer: Observer) -> None:
        self.objective, self.observer = objective, observer
        self.phases = [phase for phase in phases if phase.epochs]
        self.generators = Generators(objective.weights.device)
        self.generator = self.generators.seed(seed)
        self.phase = self.epoch = self.step = 0
        self.memory: State = {}
        self.best, self.best_loss = objective.weights.clone(), objective.weights.new_tensor(inf)
        self.reason = "no epochs were asked for"

    def state(self) -> State:
        objective = self.objective
        return {name: getattr(self, name) for name in _OWN_STATE} | {
            "weights": objective.weights,
            "buffers": dict(objective.model.named_buffers()),
            "viscosity": objective.viscosity,
            "nodes": objective.nodes,
            "added": objective.added,
            **self.generators.state(),
        }

    def resume(self, state: State) -> None:
        self.objective.weights.copy_(state["weights"])
        for name, buffer in self.objective.model.named_buffers():
            buffer.copy_(state["buffers"][name])
        self.objective.configure(state["viscosity"], state["nodes"], state["added"])
        self.generators.restore(state)
        for name in _OWN_STATE:
            setattr(self, name, _moved(state[name], self.best.device))

    def run(self) -> Outcome:
        while self.phase < len(self.phases):
            phase = self.phases[self.phase]
            name = type(phase).__name__
            if self.epoch == 0:
                self._open_phase(phase)
            self.objective.resolve_traces()
            records, stop = self._round(phase, name)
            self.observer.record(records, sum(phase.epochs for phase in self.phases), self.objective.model)
            for record in records:
                if not isfinite(loss := record.scalars["loss"]):
                    reason = f"the loss became {loss} at epoch {record.step:,} ({name}); the best finite state is kept"
                    return self._outcome(reason, failed=True)
            if stop or self.epoch == phase.epochs:
                self.reason = (
                    f"{name} stopped at epoch {self.step:,}: {stop}" if stop else f"all {self.step:,} epochs are spent"
                )
                self._close_phase()
            if self.observer.checkpoint(self.state) and self.phase < len(self.phases):
                return self._outcome(f"stopped on request after epoch {self.step:,}", interrupted=True)
        return self._outcome(self.reason)

    def _open_phase(self, phase: Phase) -> None:
        viscosity, points = getattr(phase, "viscosity", 0.0), getattr(phase, "add_points", 0)
        if points:  # where the equation that has been trained on is met worst
            self.objective.add_points(points, self.generator)
        if points or viscosity != self.objective.viscosity:
            self.best_loss.fill_(inf)  # the losses of different equations, or on other points, cannot be compared
        self.objective.configure(viscosity, self.objective.nodes)

    def _round(self, phase: Phase, name: str) -> tuple[list[Record], str | None]:
        epochs: list[Epoch] = []
        rows = []
        for _ in range(min(phase.epochs - self.epoch, max(1, min(50, phase.epochs // 50)))):
            epochs.append(epoch := phase.epoch(self.objective, self.memory, self.generator))
            if self.objective.squares:
                self._keep_if_best(epoch.loss, epoch.weights)
            rows.append(torch.cat([epoch.loss[None], self.objective.unknowns]))
            if epoch.stop:
                break
        names = ["loss", *(f"unknowns/{unknown}" for unknown in self.objective.model.problem.unknowns)]
        records = []
        for epoch, row in zip(epochs, torch.stack(rows).tolist(), strict=True):
            self.epoch, self.step = self.epoch + 1, self.step + 1
            rate = {} if epoch.learning_rate is None else {"learning_rate": epoch.learning_rate}
            records.append(Record(self.step, name, dict(zip(names, row, strict=True)) | rate))
        if len(self.objective.parts) > 1:
            records[-1].scalars.update({f"loss/{part}": float(value) for part, value in self.objective.parts.items()})
        if not self.objective.squares:
            self._keep_if_best(self.objective.merit(), self.objective.weights)
        return records, epoch.stop

    def _keep_if_best(self, loss: torch.Tensor, weights: torch.Tensor) -> None:
        better = (loss < self.best_loss) & (loss > -inf)
        self.best, self.best_loss = torch.where(better, weights, self.best), torch.where(better, loss, self.best_loss)

    def _close_phase(self) -> None:
        """The next phase starts from the better of the last and the best weights, judged on all points."""
        weights = self.objective.weights
        last, last_loss = weights.clone(), self.objective.merit()
        weights.copy_(self.best)
        self.best_loss = self.objective.merit().nan_to_num(inf, inf, inf)
        self._keep_if_best(last_loss, last)
        weights.copy_(self.best)
        self.phase, self.epoch, self.memory = self.phase + 1, 0, {}

    def _outcome(self, reason: str, interrupted: bool = False, failed: bool = False) -> Outcome:
        self.objective.weights.copy_(self.best)
        model = self.objective.model.eval()
        loss = float(self.objective())
        model.zero_grad()
        model.to("cpu", torch.float64)
        return Outcome(model, loss, reason, interrupted=interrupted, failed=failed or not isfinite(loss))


def _moved(value: Any, device: torch.device) -> Any:
    if isinstance(value, dict):
        return {key: _moved(item, device) for key, item in value.items()}
    return value.to(device) if isinstance(value, torch.Tensor) else value
