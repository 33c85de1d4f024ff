"""Runs a list of phases, keeps the best finite weights, and says why it stopped."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, isfinite
from typing import Any

import torch

from tfi_cli.progress import Observer, Outcome, Record, Solved, State
from tfi_cli.training.objective import Objective
from tfi_cli.training.phase import Phase
from tfi_cli.training.randomness import Generators

_OWN_STATE = ("phase", "epoch", "step", "memory", "best", "best_loss", "reason")
STRIDE = 50  # epochs between checks of the traces, the best energy and the tolerance
MET = "the error estimate meets the tolerance"


@dataclass(frozen=True)
class Routine:
    """What happens between epochs. `is_good` tells whether a model meets the tolerance."""

    log_every: int | None = None
    resample_every: int | None = None
    by_residual: bool = False
    is_good: Callable[[Solved], bool] | None = None


class Trainer:
    """Epochs run in rounds. Only between rounds does the trainer wait for the device, report and offer a checkpoint.

    Nothing that changes the numbers depends on the length of a round or of a phase, and a phase is closed only after
    its last checkpoint. So a run that is given more epochs goes on as if it had always had them.
    """

    def __init__(
        self, objective: Objective, phases: list[Phase], seed: int, observer: Observer, routine: Routine | None = None
    ) -> None:
        self.objective, self.observer, self.routine = objective, observer, routine or Routine()
        self.phases = [phase for phase in phases if phase.epochs]
        self.generators = Generators(objective.weights.device)
        self.generator = self.generators.seed(seed)
        self.phase = self.epoch = self.step = 0
        self.memory: State = {}
        self.best, self.best_loss = objective.weights.clone(), objective.weights.new_tensor(inf)
        self.reason = "no epochs were asked for"
        self.stop: str | None = None

    def state(self) -> State:
        objective, model = self.objective, self.objective.model
        return {name: getattr(self, name) for name in (*_OWN_STATE, "stop")} | {
            "weights": objective.weights,
            "buffers": dict(model.named_buffers()),
            "scale": model.scale,
            "other_scales": [other.scale for other in model.others],
            "unit": objective.unit,
            **objective.points(),
            **self.generators.state(),
        }

    def resume(self, state: State) -> None:
        self.objective.weights.copy_(state["weights"])
        for name, buffer in self.objective.model.named_buffers():
            buffer.copy_(state["buffers"].get(name, buffer))
        self.objective.configure(**{key: state[key] for key in self.objective.points() if key in state})
        self.generators.restore(state)
        for name in _OWN_STATE:
            setattr(self, name, _moved(state[name], self.best.device))
        self.stop = state.get("stop")
        self.objective.unit = state.get("unit", 1.0)
        if "stop" not in state and self.phase == len(self.phases) and "spent" in self.reason:
            # Format 1 closed the last phase before its checkpoint, so more epochs start without its memory.
            self.phase, self.epoch = self.phase - 1, max(1, self.step - sum(p.epochs for p in self.phases[:-1]))

    def run(self) -> Outcome:
        while self.phase < len(self.phases):
            phase = self.phases[self.phase]
            name, stride = type(phase).__name__, getattr(phase, "stride", STRIDE)
            if self.stop or self.epoch >= phase.epochs:
                spent = f"all {self.step:,} epochs are spent"
                self.reason = f"{name} stopped at epoch {self.step:,}: {self.stop}" if self.stop else spent
                self._close_phase()
                continue
            if self.epoch % stride == 0 and self.epoch and self._is_good():
                self.best = self.objective.weights.clone()
                return self._outcome(f"{MET} after epoch {self.step:,}")
            self._prepare(phase, stride)
            records = self._round(phase, name, stride)
            self.observer.record(records, sum(phase.epochs for phase in self.phases), self.objective.model)
            for record in records:
                if not isfinite(loss := record.scalars["loss"]):
                    reason = f"the loss became {loss} at epoch {record.step:,} ({name}); the best finite state is kept"
                    return self._outcome(reason, failed=True)
            closing = self.stop or self.epoch == phase.epochs
            asked = self.observer.checkpoint(self._frozen_state() if closing else self.state)
            if asked and not (closing and self.phase == len(self.phases) - 1):
                return self._outcome(f"stopped on request after epoch {self.step:,}", interrupted=True)
        return self._outcome(self.reason)

    def _frozen_state(self) -> Callable[[], State]:
        """For a state that may be saved only after the trainer has moved on."""
        state = self.state() | {"weights": self.objective.weights.clone(), "best_loss": self.best_loss.clone()}
        return lambda: state

    def _is_good(self) -> bool:
        if self.routine.is_good is None or self.objective.viscosity:
            return False
        if self.routine.is_good(self.objective.model):
            self.observer.checkpoint(self._frozen_state())
            return True
        return False

    def _prepare(self, phase: Phase, stride: int) -> None:
        """The losses of different equations, or on other points, cannot be compared, so the best is then forgotten."""
        objective, every = self.objective, self.routine.resample_every
        viscosity, points = getattr(phase, "viscosity", 0.0), getattr(phase, "add_points", 0) * (self.epoch == 0)
        if points:  # where the equation that has been trained on is met worst
            objective.add_points(points, self.generator)
        if fresh := bool(every and self.step and self.step % every == 0):
            objective.resample(self.routine.by_residual, self.generator)
        if points or fresh or viscosity != objective.viscosity:
            self.best_loss.fill_(inf)
        objective.configure(viscosity=viscosity)
        if self.epoch % stride == 0:
            objective.resolve_traces()

    def _round(self, phase: Phase, name: str, stride: int) -> list[Record]:
        objective, epochs, rows = self.objective, [], []
        interval = self.routine.log_every or max(1, min(stride, phase.epochs // 50))
        periods = [(stride, self.epoch), (interval, self.step), (self.routine.resample_every or interval, self.step)]
        for _ in range(min(phase.epochs - self.epoch, *(period - done % period for period, done in periods))):
            epochs.append(epoch := phase.epoch(objective, self.memory, self.generator))
            if objective.squares:
                self._keep_if_best(epoch.loss, epoch.weights)
            rows.append(torch.cat([epoch.loss[None], objective.unknowns * objective.sizes]))
            if epoch.stop:
                break
        names = ["loss", *(f"unknowns/{unknown}" for unknown in objective.model.problem.unknowns)]
        records, self.stop = [], epoch.stop
        for epoch, row in zip(epochs, torch.stack(rows).tolist(), strict=True):
            self.epoch, self.step = self.epoch + 1, self.step + 1
            rate = {} if epoch.learning_rate is None else {"learning_rate": epoch.learning_rate}
            records.append(Record(self.step, name, dict(zip(names, row, strict=True)) | rate))
        if len(objective.parts) > 1:
            records[-1].scalars.update({f"loss/{part}": float(value) for part, value in objective.parts.items()})
        if self.step % interval == 0:
            records[-1].scalars["loss/held_out"] = self._held_out()
        if not objective.squares and self.epoch % stride == 0:
            self._keep_if_best(objective.merit(), objective.weights)
        return records

    def _held_out(self) -> float:
        """Without a trace in the generators or the buffers, so that logging changes no number."""
        model = self.objective.model
        buffers = [buffer.clone() for buffer in model.buffers()]
        with self.generators.borrowed():
            loss = float(self.objective.held_out())
        for buffer, before in zip(model.buffers(), buffers, strict=True):
            buffer.copy_(before)
        return loss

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
        self.phase, self.epoch, self.memory, self.stop = self.phase + 1, 0, {}, None

    def _outcome(self, reason: str, interrupted: bool = False, failed: bool = False) -> Outcome:
        self.objective.weights.copy_(self.best)
        model = self.objective.model.eval()
        held_out, loss = self._held_out(), float(self.objective())
        model.zero_grad()
        model.to("cpu", torch.float64)
        return Outcome(
            model, loss, reason, interrupted=interrupted, failed=failed or not isfinite(loss), held_out=held_out
        )


def _moved(value: Any, device: torch.device) -> Any:
    if isinstance(value, dict):
        return {key: _moved(item, device) for key, item in value.items()}
    return value.to(device) if isinstance(value, torch.Tensor) else value
