"""Unknowns from readings in time. Each trial is a march, and their slopes are differences between marches."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch

from tfi_cli.precise.fit import COARSE, Trial, fit
from tfi_cli.precise.sizes import Precise
from tfi_cli.precise.stepping.march import March
from tfi_cli.precise.stepping.transient import evolve, marched
from tfi_cli.problem.inference import Fit
from tfi_cli.problem.statement import Problem
from tfi_cli.progress import Observer, Outcome, Record, Solved, State

NUDGE, NOISE = 3e-3, 1e-4  # of an unknown for a difference, and what that leaves uncertain of a slope


@dataclass
class _InTime:
    problem: Problem
    recipe: Precise
    scales: list[float] | None = None

    def _march(self, values: np.ndarray, tolerance: float) -> tuple[March, str | None, np.ndarray]:
        unknowns, data = dict(zip(self.problem.unknowns, values.tolist(), strict=True)), self.problem.data
        assert data is not None
        march, fault = marched(self.problem, unknowns, replace(self.recipe, tolerance=tolerance), self.scales)
        model, found = march.evolution(), np.zeros(len(data.values))
        for setting, rows in [] if fault else data.groups():
            found[rows] = data.of_fields(model.values(torch.tensor(data.points[rows]), setting["t"]).numpy(), rows)
        return march, fault, found

    def __call__(self, values: np.ndarray, tolerance: float) -> Trial | Outcome:
        """Differences are one-sided while the tolerance is coarse."""
        march, fault, found = self._march(values, tolerance)
        self.scales, slopes = march.course.peaks, []
        for nudge in np.diag(NUDGE * np.where(values, np.abs(values), 1)):
            signs = (1,) if tolerance >= COARSE else (1, -1)
            others = [self._march(values + sign * nudge, tolerance) for sign in signs if not fault]
            if fault := fault or next((own for _, own, _ in others if own), None):
                return Outcome(None, np.inf, fault, failed=True)
            slopes.append((others[0][2] - (found if len(others) == 1 else others[1][2])) / nudge.sum() / len(others))
        model, peak, error = march.evolution(), max(march.course.peaks), max(march.course.errors)
        fitted = Fit(self.problem, values, found, np.transpose(slopes), error + 1e-15 * peak)
        outcome = Outcome(model, march.course.loss, "", error, error / (peak or 1))
        idle = fitted.effects * np.where(values, np.abs(values), 1) <= 1e-9 * peak
        return Trial(outcome, model.frame(model.times[-1]), fitted, peak, idle, NOISE)

    def export(self) -> None:
        return None


class _Relay(Observer):
    """Passes records on without their models, and keeps the fit's last state in every later one."""

    def __init__(self, observer: Observer, saved: State | None) -> None:
        self.observer, self.saved, self.shelf = observer, saved, observer.shelf

    def record(self, records: list[Record], total: int | None, model: Solved | None) -> None:
        last = self.saved["steps"] if self.saved and "time/t" in records[-1].scalars else 0
        self.observer.record([record._replace(step=record.step + last) for record in records], total, None)

    def checkpoint(self, state: Callable[[], State]) -> bool:
        self.saved = saved = found if "values" in (found := state()) else self.saved
        return self.observer.checkpoint(lambda: saved or {})


def fit_in_time(problem: Problem, recipe: Precise, observer: Observer, state: State | None) -> Outcome:
    """The fitted values are then solved for like any others, which gives the estimate."""
    found = fit(problem, recipe, relay := _Relay(observer, state), state, _InTime(problem, recipe))
    if found.failed or found.interrupted or found.model is None:
        return replace(found, model=None)
    return replace(evolve(problem, found.model.unknown_values(), recipe, relay, None), fit=found.fit)
