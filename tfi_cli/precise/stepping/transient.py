"""The precise recipe in time. Each step is judged on its own, and a coarser march shows how those errors grow."""

from dataclasses import asdict, dataclass, field, replace
from math import inf

import numpy as np
import torch

from tfi_cli.geometry.mesh import fans
from tfi_cli.precise.judging.estimate import left_out
from tfi_cli.precise.refining.growth import CONVERGED, STALLED
from tfi_cli.precise.sizes import Precise
from tfi_cli.precise.stepping.evolution import Evolution
from tfi_cli.precise.stepping.march import March
from tfi_cli.problem.statement import Problem, Setting
from tfi_cli.progress import Observer, Outcome, Record, Shelf, State

COARSER, MARGIN = 30.0, 0.5  # the first march's tolerance over the second's, and that over the one asked for
LOOSEST, TIGHTEST = 1e-3, 1e-12  # tolerances, beyond which errors are not linear, or are rounding
MOST_MARCHES, COMPARED = 4, 24  # the second counts the times at which two marches are compared
SAFETY = 2.5  # a finer march has more steps, whose errors add up


def marched(
    problem: Problem, unknowns: Setting, recipe: Precise, scales: list[float] | None = None
) -> tuple[March, str | None]:
    """One march, out of sight, and why it ended early if it did."""
    march, fault = March(problem, unknowns, recipe, Shelf(), "0", scales), None
    while not (march.finished or fault):
        fault = march.advance()
    return march, fault


def coarser_twin(model: Evolution, relative: float) -> Evolution | None:
    recipe = replace(
        model.recipe, tolerance=float(np.clip(COARSER * relative, 1e-9, LOOSEST)), seed=model.recipe.seed + 1
    )
    march, fault = marched(model.stated, model.unknowns, recipe, model.peaks)
    return None if fault else march.evolution()


def _gaps(march: March, fine: Evolution, coarse: Evolution, windows: list[list[float]]) -> np.ndarray:
    """For each field, the largest distance between the two where both are judged."""
    ends, found = np.array(fine.times), np.zeros(len(march.problem.fields))
    picks = np.unique(np.linspace(1, len(ends) - 1, COMPARED).round().astype(int))
    for t in [*(0.6 * ends[picks] + 0.4 * ends[picks - 1]).tolist(), fine.times[-1]]:
        if not any(first <= t < last for first, last in windows):
            points = fans(fine.pieces({"t": t}).polygons(), 600).points
            gaps = (fine.values(torch.tensor(points), t) - coarse.values(torch.tensor(points), t)).abs().numpy()
            for point, radius, fields in march.work.vertices.left_out:
                gaps[np.ix_([j for j in fields if j < len(gaps)], np.hypot(*(points - point).T) <= radius)] = 0
            found = np.maximum(found, gaps.max(axis=1))
    return found


@dataclass
class _Standing:
    """What the marches so far have shown: of the last one its own `errors`, and the `estimates` that follow."""

    marches: int = 0
    records: int = 0
    seconds: float = 0.0
    tolerance: float = inf
    errors: list[float] = field(default_factory=list)
    estimates: list[float] = field(default_factory=list)
    relative: float = inf
    windows: list[list[float]] = field(default_factory=list)
    left_out: list[State] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    loss: float = 0.0
    capped: str | None = None

    def next_tolerance(self, wanted: float) -> float | None:
        if self.marches == 0:
            return min(COARSER * MARGIN * wanted, max(LOOSEST, 3 * wanted))
        if self.marches == 1:
            return None if self.capped else MARGIN * wanted
        tighter = self.tolerance * min(MARGIN * wanted / max(self.relative, 1e-300), 0.2)
        done = self.relative <= wanted or self.capped or self.marches >= MOST_MARCHES or self.tolerance <= TIGHTEST
        return None if done else max(tighter, TIGHTEST)

    def take(self, march: March, fine: Evolution, coarse: Evolution | None) -> None:
        course, named = march.course, len(march.problem.fields)
        errors, peaks = np.array(course.errors[:named]), np.array(course.peaks[:named])
        errors += 1e-14 * peaks
        growth = 10.0  # without a march to compare with
        if coarse is not None:
            gaps = _gaps(march, fine, coarse, self.windows + course.windows)
            growth = max(1.0, SAFETY * float((gaps / np.add(self.errors, errors).clip(1e-300)).max()))
        self.errors, self.estimates = errors.tolist(), (growth * errors).tolist()
        self.relative = float((growth * errors / peaks.clip(1e-300)).max())
        stalled = float((errors / peaks.clip(1e-300)).max()) > 10 * march.recipe.tolerance and self.marches > 0
        self.marches, self.tolerance, self.loss = self.marches + 1, march.recipe.tolerance, course.loss
        self.seconds, self.capped = self.seconds + course.seconds, course.capped or (STALLED if stalled else None)
        self.windows, self.left_out = course.windows, left_out(march.work)
        self.warnings = [_disagreement(march)] if course.disagreements else []

    def outcome(self, model: Evolution, reason: str) -> Outcome:
        outcome = Outcome(model, self.loss, reason, max(self.estimates), self.relative, warnings=tuple(self.warnings))
        return replace(outcome, estimates=self.estimates, left_out=self.left_out, unjudged=self.windows)


def _disagreement(march: March) -> str:
    first, last = next(window for window in march.course.windows if window[0] == march.course.disagreements[0])
    if first == march.instants[0]:
        return (
            f"The initial values disagree with those on the edges, so the error estimate holds from t = {last:.6g} on."
        )
    return f"The values on the edges jump at t = {first:.6g}, so the error estimate holds again from t = {last:.6g} on."


def _record(march: March, step: int, number: int) -> Record:
    assert march.last is not None
    course = march.course
    relative = max(error / max(peak, 1e-300) for error, peak in zip(course.errors, course.peaks, strict=True))
    scalars = {"loss": course.loss, "relative_estimate": relative, **march.last.sizes(), "time/t": march.time}
    scalars |= {"time/step": march.time - course.times[-2], "time/share": (march.time - course.times[0]) / march.span}
    return Record(step, f"March {number}", scalars)


def evolve(problem: Problem, unknowns: Setting, recipe: Precise, observer: Observer, state: State | None) -> Outcome:
    standing = _Standing(**state["standing"]) if state else _Standing()
    best = Evolution.restore(problem, recipe, observer.shelf, state["best"]) if state and state["best"] else None
    march: March | None = None
    saved = state and state["march"]

    def export() -> State:
        return {"standing": asdict(standing), "best": best and best.export(), "march": march and march.export()}

    while (tolerance := standing.next_tolerance(recipe.tolerance)) is not None:
        limits = replace(recipe.optimizer, max_seconds=max(recipe.optimizer.seconds - standing.seconds, 1e-3))
        own = replace(recipe, tolerance=tolerance, optimizer=limits, seed=recipe.seed + standing.marches)
        scales = best.peaks if best else None
        march, saved = March(problem, unknowns, own, observer.shelf, str(standing.marches), scales, saved), None
        while not march.finished:
            if fault := march.advance():
                kept = march.evolution() if march.course.stamps else None
                return Outcome(kept, march.course.loss, fault, failed=True)
            standing.records += 1
            observer.record([_record(march, standing.records, standing.marches + 1)], None, None)
            if observer.checkpoint(export):
                reason = f"stopped on request at t = {march.time:.6g} of march {standing.marches + 1}"
                return Outcome(march.evolution(), march.course.loss, reason, interrupted=True)
        fine = replace(march.evolution(), recipe=recipe, twin=best and replace(best, twin=None))
        standing.take(march, fine, best)
        best, march = fine, None
    assert best is not None
    observer.checkpoint(export)
    return standing.outcome(best, CONVERGED if standing.relative <= recipe.tolerance else standing.capped or STALLED)
