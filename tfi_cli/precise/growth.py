"""Grow the wide layer until the error estimate meets the tolerance, stops improving, or would pass a cap."""

import time
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from math import inf

import torch

from tfi_cli.geometry.mesh import fan
from tfi_cli.precise.sizes import Precise, Size
from tfi_cli.problem.statement import Problem
from tfi_cli.progress import Observer, Outcome, Record, State
from tfi_cli.trial.model import Model

MOST_LEVELS = 16
CONVERGED = "the error estimate meets the tolerance"


@dataclass(frozen=True)
class Level:
    """One solve. `bound` and the sharper `estimate` are for u; `relative` steers the growth; a `fault` ends it."""

    model: Model
    loss: float
    bound: float
    estimate: float
    relative: float
    seconds: float = 0.0
    fault: str | None = None

    def export(self) -> State:
        return {field.name: getattr(self, field.name) for field in fields(self)} | {"model": self.model.export()}


Fit = Callable[[Model, Precise, Size, list[Level]], Level]
"""Trains a model of one size, given the levels before it."""


def probes(model: Model, count: int, delta: float = 0) -> torch.Tensor:
    return torch.tensor(fan(model.problem.polygon.shrunk(delta), count).points).to(model.unknowns)


def _reason_to_stop(levels: list[Level], recipe: Precise) -> str | None:
    if not levels or (len(levels) == 1 and levels[0].model.problem.modes):  # eigenvalues are judged by a second solve
        return None
    relatives = [level.relative for level in levels]
    if relatives[-1] <= recipe.tolerance and not levels[-1].fault:
        return CONVERGED
    if len(levels) > 1 and levels[-1].fault and levels[-2].fault:
        return levels[-1].fault
    if (recipe.wide.units and recipe.wide.radius) or len(levels) == MOST_LEVELS:
        return "the layer has reached the size that was set"
    # Before the solution is resolved at all, the estimate may stand still for many levels; at round-off, one is enough.
    for threshold, patience in [(1e-8, 1), (1e-3, 2)]:
        earlier = min(relatives[:-patience], default=inf)
        if earlier < threshold and min(relatives[-patience:]) > earlier / 2:
            return "the error estimate stopped improving"
    if sum(level.seconds for level in levels) + 4 * levels[-1].seconds > recipe.optimizer.max_seconds:
        return "a larger layer would pass optimizer.max_seconds"
    return None


@torch.no_grad()
def grow(problem: Problem, recipe: Precise, fit: Fit, observer: Observer, state: State | None = None) -> Outcome:
    levels = [
        Level(**saved | {"model": Model.restore(problem, recipe.kind, None, saved["model"]).to(recipe.device)})
        for saved in (state or {}).get("levels", [])
    ]
    interrupted = False

    def progress() -> State:
        return {"levels": [level.export() for level in levels]}

    while not (reason := _reason_to_stop(levels, recipe)):
        if levels and (interrupted := observer.checkpoint(progress)):
            reason = f"stopped on request after level {len(levels)}"
            break
        size = recipe.size(problem, len(levels))
        started, model = time.perf_counter(), recipe.untrained(problem, size)
        if (columns := len(model.expansion or ())) > recipe.optimizer.max_columns() and levels:
            reason = "a larger layer would pass optimizer.max_megabytes"
            break
        levels.append(replace(fit(model, recipe, size, levels), seconds=time.perf_counter() - started))
        scalars = {"loss": levels[-1].loss, "relative_estimate": levels[-1].relative, "columns": columns}
        scalars |= {f"unknowns/{name}": value for name, value in model.unknown_values().items()}
        observer.record([Record(len(levels), "LeastSquares", scalars)], None, model)

    observer.checkpoint(progress)
    best = (
        levels[-1] if levels[-1].fault == reason else min(levels, key=lambda level: (bool(level.fault), level.relative))
    )
    if best.fault:
        return Outcome(best.model.cpu(), best.loss, best.fault, interrupted=interrupted, failed=True)
    return Outcome(best.model.cpu(), best.loss, reason, best.estimate, best.relative, interrupted)
