"""Unknowns, by Levenberg-Marquardt around the forward solve. The equation holds for every value that is tried.

Fitting u and the unknowns together would be cheaper, but can shrink a source to nothing to make its residual small.
"""

import time
from dataclasses import dataclass, replace
from math import inf

import numpy as np
import torch
from sympy import Symbol

from tfi_cli.formula.symbols import FIELD
from tfi_cli.jet import Order
from tfi_cli.precise.forward import forward
from tfi_cli.precise.growth import CONVERGED, Growth
from tfi_cli.precise.newton import EXACT, linearised
from tfi_cli.precise.patchwork import Patchwork
from tfi_cli.precise.sizes import Precise
from tfi_cli.precise.solution import Pieces
from tfi_cli.problem.inverse import UNDETERMINED, physical_signs, undetermined
from tfi_cli.problem.statement import Problem
from tfi_cli.progress import Observer, Outcome, Record, State

COARSE, FINE = 1e-4, 1e-6  # the tolerance while the unknowns travel, and the loosest at which they may settle


@dataclass(frozen=True)
class Trial:
    """The weighted `misfits` (m,) for some `values` of the unknowns, and their `slopes` (m, unknowns)."""

    values: np.ndarray
    outcome: Outcome
    misfits: np.ndarray
    slopes: np.ndarray
    peak: float

    @property
    def cost(self) -> float:
        return float(self.misfits @ self.misfits)


def _try(growth: Growth, values: np.ndarray, tolerance: float) -> Trial:
    work, data = growth.work, growth.work.equations.problem.data
    assert data is not None
    work.move(torch.tensor(values))
    outcome = growth.run(tolerance, Observer(), again=True)
    if outcome.failed or not isinstance(solution := outcome.model, Pieces) or not (outcome.relative or 0) < 0.1:
        return Trial(values, outcome, np.array([inf]), np.zeros((1, len(values))), 0.0)
    work.update()
    jets = [solution.within(piece.cell, piece.rows.points, work.equations.order)[:, 0] for piece in work.pieces]
    forms = linearised(work, jets)
    changes = work.operator(jets, [form.mix for form in forms], EXACT).solve([-form.by_numbers.T for form in forms])
    both = [
        torch.cat([solution.weights[piece.cell], own], dim=1) for piece, own in zip(work.pieces, changes, strict=True)
    ]
    u, *slopes = Pieces.of(work, both).plain(torch.tensor(data.points), Order.VALUE)[0].numpy()
    roots, peak = np.sqrt(data.shares), max(float(own[0].abs().max()) for own in jets)
    return Trial(values, outcome, roots * (u - data.values), roots[:, None] * np.transpose(slopes), peak)


def _step(trial: Trial, free: np.ndarray, limits: np.ndarray, damping: float) -> np.ndarray:
    """An unknown that would pass one of its `limits` (2, n) stops there, and the others make up for it."""
    step, free = np.zeros_like(trial.values), free.copy()
    norms = np.linalg.norm(trial.slopes, axis=0).clip(1e-300)
    while free.any():
        left, sizes, right = np.linalg.svd(trial.slopes[:, free] / norms[free], full_matrices=False)
        gains = np.where(sizes > 1e-8 * sizes[0], sizes / (sizes**2 + damping + 1e-300), 0)
        step[free] = (
            -right.T @ (gains * (left.T @ (trial.misfits + trial.slopes[:, ~free] @ step[~free]))) / norms[free]
        )
        if not (beyond := (trial.values + step < limits[0]) | (trial.values + step > limits[1])).any():
            break
        step, free = np.clip(trial.values + step, *limits) - trial.values, free & ~beyond
    return step


def _amplitudes(problem: Problem) -> np.ndarray:
    """Which unknowns only scale a source or a value. They go first, since a source of the wrong size is put anywhere."""
    formulas, symbols = [problem.equation, *problem.flux, *problem.edge_formulas], list(map(Symbol, problem.unknowns))
    return np.array([not any(f.diff(a).has(a, *FIELD, Symbol("u_n")) for f in formulas) for a in symbols])


@dataclass
class _Search:
    growth: Growth
    best: Trial
    damping: float = 0.0

    def improve(self, free: np.ndarray, tolerance: float, deadline: float) -> bool:
        """One step, if any is worth taking."""
        problem, best = self.growth.work.equations.problem, self.best
        limits, signs = problem.limits(), physical_signs(problem, best.values)
        blur = 2 * (best.outcome.estimate or 0) + 1e-15 * best.peak
        while time.perf_counter() < deadline:
            step = _step(best, free, limits, self.damping)
            if np.linalg.norm(change := best.slopes @ step) <= max(tolerance * best.peak / 100, blur / 100):
                return False
            values = np.clip(best.values + step, *limits)
            if (physical_signs(problem, values) * signs >= np.abs(signs)).all():
                trial, hope = _try(self.growth, values, tolerance), -change @ (2 * best.misfits + change)
                doubt = 2 * blur * (best.cost**0.5 + blur)
                if trial.cost < best.cost - hope / 10 + doubt:
                    self.best, self.damping = trial, self.damping / 10 if self.damping > 1e-6 else 0.0
                    return bool(np.linalg.norm(change) > blur)
            self.damping = max(5 * self.damping, 1e-3)
        return False


def fit(problem: Problem, recipe: Precise, observer: Observer, state: State | None) -> Outcome:
    started, finest = time.perf_counter(), min(recipe.tolerance, FINE)
    work = Patchwork(problem, replace(recipe, tolerance=finest), state and state["pieces"])
    values, steps = (np.array(state["values"]), state["steps"]) if state else (work.numbers.numpy().copy(), 0)
    stages = [(_amplitudes(problem), COARSE, 1), (np.ones(len(values), bool), COARSE, recipe.optimizer.iterations)]
    stages.append((stages[1][0], finest, recipe.optimizer.iterations))
    growth, deadline, settled = Growth(work, forward), started + recipe.optimizer.max_seconds, False
    for stage in range(state["stage"] if state else int(not stages[0][0].any()), len(stages)):
        free, tolerance, most = stages[stage]
        search = _Search(growth, _try(growth, values, tolerance))
        for _ in range(most):
            if search.best.cost == inf:
                return search.best.outcome
            settled = not search.improve(free, tolerance, deadline)
            values, outcome, steps = search.best.values, search.best.outcome, steps + 1
            assert isinstance(outcome.model, Pieces)
            scalars = {"loss": search.best.cost, "relative_estimate": outcome.relative or 0.0} | outcome.model.sizes()
            scalars |= {f"unknowns/{name}": value for name, value in outcome.model.unknown_values().items()}
            observer.record([Record(steps, "LeastSquares", scalars)], None, outcome.model)
            saved = {"pieces": work.export(), "values": values.tolist(), "steps": steps, "stage": stage}
            if observer.checkpoint(saved.copy):
                return replace(outcome, reason=f"stopped on request after {steps} steps", interrupted=True)
            if settled:
                break
    if not settled or time.perf_counter() > deadline:
        cap = "optimizer.iterations" if not settled else "optimizer.max_seconds"
        return replace(outcome, reason=f"the unknowns had not settled within {cap}; start them nearer", failed=True)
    if names := undetermined(problem, search.best.slopes, max(1e-7, 10 * (outcome.relative or 0))):
        return replace(outcome, reason=UNDETERMINED.format(", ".join(names)), failed=True)
    reason = CONVERGED if (outcome.relative or 0) <= recipe.tolerance else outcome.reason
    return replace(outcome, reason=reason, sensitivities=search.best.slopes)
