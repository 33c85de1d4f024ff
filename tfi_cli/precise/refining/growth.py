"""Solve and refine until the error estimate meets the tolerance, stops improving, or would pass a cap."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import inf
from typing import NamedTuple

import numpy as np
import torch

from tfi_cli.jet import Order
from tfi_cli.precise.judging.estimate import left_out
from tfi_cli.precise.pieces.patchwork import Patchwork, first_layout
from tfi_cli.precise.refining.refinement import refine
from tfi_cli.precise.sizes import Precise
from tfi_cli.precise.solution import Pieces
from tfi_cli.precise.solving.level import levelled
from tfi_cli.problem.freedom import NO_LEVEL
from tfi_cli.problem.statement import Problem
from tfi_cli.progress import Observer, Outcome, Record, State

MOST_ROUNDS = 80  # a last guard; the caps and the test for a stall come first
ROUGH, SHORTEST = 3e-2, 1e-6  # while nonlinear terms are raised: the tolerance, and the least step
CONVERGED = "the error estimate meets the tolerance"
STALLED = "the error estimate stopped improving"


@dataclass(frozen=True)
class Round:
    """One solve. `estimate` is for u, `relative` steers the growth, and `blame` is each piece's part in that."""

    solution: Pieces
    blame: np.ndarray
    loss: float
    estimate: float
    relative: float
    fault: str | None = None
    margin: float = 1.0  # by which the estimate is above what the pieces show of their own
    estimates: list[float] = field(default_factory=list)  # for each field of a system
    peaks: list[float] = field(default_factory=list)  # the sizes that the estimates are relative to

    def times(self, factor: float) -> "Round":
        estimates = [factor * estimate for estimate in self.estimates]
        return replace(self, estimate=factor * self.estimate, relative=factor * self.relative, estimates=estimates)

    def export(self) -> State:
        plain = {name: getattr(self, name) for name in ("loss", "estimate", "relative", "fault", "margin", "estimates")}
        return plain | {"solution": self.solution.export(), "blame": self.blame.tolist()}


Solver = Callable[[Patchwork, Pieces | None, float], Round]
"""From the pieces, an earlier solution and the tolerance."""


class Entry(NamedTuple):
    relative: float
    megabytes: float  # of the factors that were new
    seconds: float
    faulty: bool


def _contradiction(work: Patchwork, old: Round, new: Round) -> float:
    """How many times further two solutions are apart than their estimates allow."""
    if old.solution.eigenvalues:
        pairs = np.array([old.solution.eigenvalues, new.solution.eigenvalues[: len(old.solution.eigenvalues)]])
        return float(np.abs(pairs[0] - pairs[1]).max() / np.abs(pairs).max() / (old.relative + new.relative))
    points = torch.tensor(np.array([polygon.centre for polygon in new.solution.partition.polygons()[-40:]]))
    gaps = (old.solution.plain(points, Order.VALUE) - new.solution.plain(points, Order.VALUE)).abs().numpy()[:, 0]
    for point, radius, fields in work.vertices.left_out:
        gaps[np.ix_(fields, np.hypot(*(points.numpy() - point).T) <= 2 * radius)] = 0
    allowed = np.add(old.estimates or [old.estimate], new.estimates or [new.estimate])
    return float((gaps[: len(allowed)].max(axis=1) / np.where(allowed > 0, allowed, inf)).max())


def refine_towards(work: Patchwork, found: Round, tolerance: float) -> bool:
    """Whether anything could be refined. Solutions keep the partition that they have."""
    work.partition, blame = work.partition.copy(), found.blame
    relative = min(max(found.relative, tolerance), 1e6)
    excesses = relative / tolerance * (blame / blame.max() if blame.any() else blame + 1)
    return refine(
        work, found.solution, excesses, min(found.estimate, 1e100) * tolerance / relative / found.margin, relative
    )


@dataclass
class Growth:
    """The `last` solve always stands. If it shows an earlier estimate to have been too low, later ones are raised by
    that much `distrust`.
    """

    work: Patchwork
    solver: Solver
    last: Round | None = None
    entries: list[Entry] = field(default_factory=list)
    distrust: float = 1.0

    def export(self) -> State:
        assert self.last is not None
        entries = [list(entry) for entry in self.entries]
        return {"pieces": self.work.export(), "last": self.last.export(), "entries": entries, "distrust": self.distrust}

    def resume(self, state: State) -> None:
        """`work` must have been made from the state's pieces."""
        problem, saved = self.work.equations.problem, state["last"]
        solution = Pieces.restore(problem, self.work.recipe.kind, saved["solution"])
        self.last = Round(**saved | {"solution": solution, "blame": np.array(saved["blame"])})
        self.entries, self.distrust = [Entry(*entry) for entry in state["entries"]], state["distrust"]
        self.work.update()
        self.solver(self.work, solution, self.work.recipe.tolerance)  # refinement reads the factors and the features

    def solve(self, tolerance: float, megabytes: float, compare: bool = True) -> Round:
        started, old = time.perf_counter(), self.last
        new = self.solver(self.work, None if old is None or old.fault else old.solution, tolerance)
        new = new.times(self.distrust)
        if (
            compare
            and old is not None
            and max(old.relative, new.relative) < 1e-2
            and (factor := min(_contradiction(self.work, old, new), 100)) > 1
        ):
            self.distrust *= 2 * factor
            new = new.times(2 * factor)
        self.entries.append(Entry(new.relative, megabytes, time.perf_counter() - started, new.fault is not None))
        self.last = new
        return new

    def _reason_to_stop(self, tolerance: float, entries: list[Entry]) -> str | None:
        assert self.last is not None
        if self.last.fault:
            return self.last.fault if len(entries) > 1 and entries[-2].faulty else None
        if self.last.relative <= tolerance:
            return CONVERGED
        if self.work.recipe.wide.units and self.work.recipe.wide.radius:
            return "the layer has the size that was set"
        # Before the solution is resolved at all, the estimate may stand still for long; near round-off it may not.
        relatives = [entry.relative for entry in entries]
        best = max(i for i, own in enumerate(relatives) if not i or own < min(relatives[:i]) / 2)
        since, before = (sum(entry.megabytes for entry in part) for part in (entries[best + 1 :], entries[: best + 1]))
        rounds, level = len(entries) - 1 - best, entries[best].relative
        stalled = rounds >= 2 and since > before / 2 if level < 1e-8 else rounds >= 4 and since > 2 * before
        stalled &= level < 1e-4
        return STALLED if stalled or len(entries) >= MOST_ROUNDS else None

    def _reason_not_to_refine(self, tolerance: float, deadline: float) -> tuple[str | None, float]:
        """Refines if there is none; the megabytes of the new factors come with it."""
        assert self.last is not None
        work = self.work
        kept = work.partition, dict(work.levels), work.pieces, work.spots, work.vertices
        if not refine_towards(work, self.last, tolerance):
            return STALLED, 0.0
        new, reason = sum(piece.megabytes for piece in work.update()), None
        rate = sum(entry.seconds for entry in self.entries) / sum(entry.megabytes for entry in self.entries)
        if sum(piece.megabytes for piece in work.pieces) > work.recipe.optimizer.memory:
            reason = "more pieces would pass optimizer.max_megabytes"
        elif time.perf_counter() + rate * new > deadline:
            reason = "more pieces would pass optimizer.max_seconds"
        if reason:
            work.partition, work.levels, work.pieces, work.spots, work.vertices = kept
        return reason, new

    def _approach(self, deadline: float, observer: Observer) -> None:
        """Raise the nonlinear terms from 0, in steps as long as Newton's method takes with ease."""
        work, reached, step = self.work, 0.0, 1.0
        work.strength = 0.0
        self.solve(ROUGH, sum(piece.megabytes for piece in work.update()), compare=False)
        while reached < 1 and step > SHORTEST and time.perf_counter() < deadline:
            assert self.last is not None
            kept, work.strength = self.last, min(1.0, reached + step)
            if self.solve(ROUGH, 0.0, compare=False).fault:
                self.last, step = kept, (work.strength - reached) / 3
                continue
            reached, step = work.strength, 1.7 * step
            self.report(observer)
            if reached < 1 and self.last.relative > ROUGH:
                kept, (reason, megabytes) = self.last, self._reason_not_to_refine(ROUGH, deadline)
                if not reason and self.solve(ROUGH, megabytes, compare=False).fault:
                    self.last = kept
        work.strength = None

    def run(self, tolerance: float, observer: Observer, again: bool = False) -> Outcome:
        """`again` starts with a solve on the present pieces, for unknowns that have moved."""
        deadline = time.perf_counter() + self.work.recipe.optimizer.seconds - sum(e.seconds for e in self.entries)
        first = len(self.entries) if again else 0
        equations = self.work.equations
        if self.last is None and equations.count > 1 and not (equations.linear or equations.problem.guesses):
            self._approach(deadline, observer)
            first, again = len(self.entries), True
        if self.last is None or again:
            self.work.update()
            self.solve(tolerance, sum(piece.megabytes for piece in self.work.pieces), compare=False)
            self.report(observer)
        assert self.last is not None
        while not (reason := self._reason_to_stop(tolerance, self.entries[first:])):
            if observer.checkpoint(self.export):
                return self._outcome(f"stopped on request after {len(self.entries)} solves", interrupted=True)
            reason, megabytes = self._reason_not_to_refine(tolerance, deadline)
            if reason:
                break
            self.solve(tolerance, megabytes)
            self.report(observer)
        observer.checkpoint(self.export)
        return self._outcome(reason)

    def _outcome(self, reason: str, interrupted: bool = False) -> Outcome:
        last = self.last
        assert last is not None
        hopeless = last.fault or last.relative > max(0.1, self.work.recipe.tolerance)
        solution = last.solution if hopeless else levelled(self.work, last.solution)
        if last.fault or solution is None:
            return Outcome(last.solution, last.loss, last.fault or NO_LEVEL, interrupted=interrupted, failed=True)
        outcome = Outcome(solution, last.loss, reason, last.estimate, last.relative, interrupted)
        return replace(outcome, estimates=last.estimates, left_out=left_out(self.work))

    def report(self, observer: Observer) -> None:
        found = self.last
        assert found is not None
        scalars = {"loss": found.loss, "relative_estimate": found.relative} | found.solution.sizes()
        observer.record([Record(len(self.entries), "LeastSquares", scalars)], None, found.solution)


def _if_smooth(problem: Problem, recipe: Precise, solver: Solver) -> Growth | None:
    """A layered wall or a made-up solution has no singularity, and needs no grading to guard against one."""
    cells, graded = problem.cells.partition, first_layout(problem)[2]
    if (
        problem.modes
        or problem.system
        or len(graded.cycles) < 3 * len(cells.cycles) + 4
        or max(map(len, cells.corners.values())) > 8
    ):
        return None
    # Without corner functions, all that a layer can do shows at the fresh points.
    state = {"partition": cells.export(), "levels": [2] * len(cells.cycles), "spots": []}
    work = Patchwork(problem, replace(recipe, kind=replace(recipe.kind, corners=False)), state)
    if (megabytes := sum(piece.megabytes for piece in work.update())) > recipe.optimizer.memory:
        return None
    found = (growth := Growth(work, solver)).solve(recipe.tolerance, megabytes)
    return growth if found.relative <= min(recipe.tolerance, 1e-9) and not found.fault else None


def grow(problem: Problem, recipe: Precise, solver: Solver, observer: Observer, state: State | None = None) -> Outcome:
    if state is not None:
        growth = Growth(Patchwork(problem, recipe, state["pieces"]), solver)
        growth.resume(state)
    elif (smooth := _if_smooth(problem, recipe, solver)) is not None:
        (growth := smooth).report(observer)
    else:
        growth = Growth(Patchwork(problem, recipe), solver)
    return growth.run(recipe.tolerance, observer)
