"""Unknowns, by Levenberg-Marquardt around the forward solve. The equation holds for every value that is tried.

Fitting u and the unknowns together would be cheaper, but can shrink a source to nothing to make its residual small.
"""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import torch

from tfi_cli.formula.program import Program
from tfi_cli.formula.symbols import X, Y
from tfi_cli.formula.tabulated import worthwhile_tolerance
from tfi_cli.jet import Order
from tfi_cli.precise.pieces.patchwork import Patchwork
from tfi_cli.precise.refining.growth import CONVERGED, Growth
from tfi_cli.precise.sizes import Precise
from tfi_cli.precise.solution import Pieces
from tfi_cli.precise.solving.forward import forward
from tfi_cli.precise.solving.level import motion_for
from tfi_cli.precise.solving.newton import EXACT, linearised
from tfi_cli.problem.inference import Fit
from tfi_cli.problem.inverse import NOT_DETERMINED, UNDETERMINED, amplitudes, interchangeable
from tfi_cli.problem.signs import Signs
from tfi_cli.problem.statement import Problem
from tfi_cli.progress import Observer, Outcome, Record, State

COARSE, FINE = 1e-4, 1e-6  # the tolerance while the unknowns travel, and the loosest at which they may settle
APPROACH = 0.9  # of the way to a change of sign, in one step


@dataclass(frozen=True)
class Trial:
    """A forward solve for some values of the unknowns. The `idle` ones act only away from the data."""

    outcome: Outcome
    solution: Pieces
    fit: Fit
    peak: float
    idle: np.ndarray
    noise: float = 1e-7  # of the slopes, at the least

    @property
    def cost(self) -> float:
        return float(self.fit.misfits @ self.fit.misfits)

    def keeper(self, signs: Signs) -> Callable[[np.ndarray], bool]:
        return signs.keeper(
            self.fit.values,
            lambda x: self.solution.plain(x, Order.VALUE)[0, 0] + self.solution.known(x, Order.VALUE)[0],
        )


def _motions(work: Patchwork, solution: Pieces, changes: list[torch.Tensor]) -> np.ndarray:
    """(unknowns, fields, 3): what must be added to the change with each unknown, to keep the constraints met."""
    found, pairs = (
        np.zeros((len(solution.unknowns), work.equations.count, 3)),
        list(zip(work.pieces, changes, strict=True)),
    )
    peak = max(float(piece.samples(solution.weights[piece.cell]).abs().max()) for piece in work.pieces) or 1.0
    tilts = np.column_stack([np.zeros(work.equations.count), solution.tilts or np.zeros((work.equations.count, 2))])
    for i, value in enumerate(solution.unknowns if len(solution.problem.freedoms) else ()):
        effect = max(float(piece.samples(own[:, i, None]).abs().max()) for piece, own in pairs)
        step = 1e-5 * min(abs(value) or 1.0, peak / (effect or 1e-300))
        weights = {piece.cell: solution.weights[piece.cell] + step * own[:, i, None] for piece, own in pairs}
        unknowns = _alone(np.array(solution.unknowns), i, value + step).tolist()
        motion = motion_for(work, replace(solution, weights=weights, unknowns=unknowns, tilts=[], _glues={}))
        found[i] = 0 if motion is None else (motion - tilts) / step
    return found


def _try(growth: Growth, values: np.ndarray, tolerance: float) -> Trial | Outcome:
    work, problem = growth.work, growth.work.equations.problem
    assert problem.data is not None
    setting = dict(zip(problem.unknowns, values.tolist(), strict=True))
    if not problem.domain.holds_clearly(problem.at(setting).source_points).all():
        return Outcome(None, np.inf, "a point source left the domain", failed=True)
    work.move(torch.tensor(values))
    outcome = growth.run(tolerance, Observer(), again=True)
    if outcome.failed or not isinstance(solution := outcome.model, Pieces) or not (outcome.relative or 0) < 0.1:
        return outcome
    work.update()
    jets = [solution.within(piece.cell, piece.rows.points, work.equations.order)[:, 0] for piece in work.pieces]
    forms = linearised(work, jets)
    changes = work.operator(jets, [form.mix for form in forms], EXACT).solve([-form.by_numbers.T for form in forms])
    pairs, sites = list(zip(work.pieces, changes, strict=True)), torch.tensor(problem.data.points)
    known = [problem.fundamental, *map(problem.fundamental.diff, work.equations.symbols)]
    jets_there = torch.cat(
        [solution.plain(sites, Order.VALUE), Pieces.of(work, changes).plain(sites, Order.VALUE)], dim=1
    )
    jets_there += torch.stack(Program(known, [X, Y, *work.equations.symbols])(*sites.T, *work.numbers))
    affine = np.column_stack([np.ones(len(sites)), problem.data.points - problem.domain.bounds[0]])
    jets_there[:, 1:] += torch.from_numpy(_motions(work, solution, changes) @ affine.T).transpose(0, 1)
    u, *slopes = problem.data.of_fields(jets_there.numpy())
    measured = [0] if problem.data.fields is None else np.unique(problem.data.fields).tolist()
    peak = max(float(own[:: work.equations.order][measured].abs().max()) for own in jets)
    blur = max(outcome.estimates[j] for j in measured) if outcome.estimates else outcome.estimate or 0
    if len(measured) > 1 and outcome.estimates:  # the rows of each field are weighed by its own size
        blur = float(problem.data.shares @ np.array(outcome.estimates)[problem.data.fields] ** 2) ** 0.5
        peak = blur / (outcome.relative or 1)
    found = Fit(problem, values, u, np.transpose(slopes), blur + 1e-15 * peak)
    anywhere = torch.cat([piece.samples(own)[measured].flatten(0, 1) for piece, own in pairs]).abs().amax(0).numpy()
    idle = found.effects <= np.clip(10 * (outcome.relative or 0), 1e-9, 1e-4) * anywhere
    return Trial(outcome, solution, found, peak, idle)


class Trials(Protocol):
    def __call__(self, values: np.ndarray, tolerance: float) -> Trial | Outcome:
        """The bare outcome if there is no usable solution."""

    def export(self) -> State | None: ...


def finest_tolerance(problem: Problem, recipe: Precise) -> float:
    return min(recipe.tolerance, max(FINE, worthwhile_tolerance(problem.tables)))


class Steady:
    """Trials that keep their pieces from one to the next."""

    def __init__(self, problem: Problem, recipe: Precise, state: State | None) -> None:
        own = replace(recipe, tolerance=finest_tolerance(problem, recipe))
        self.growth = Growth(Patchwork(problem, own, state and state["pieces"]), forward)

    def __call__(self, values: np.ndarray, tolerance: float) -> Trial | Outcome:
        return _try(self.growth, values, tolerance)

    def export(self) -> State:
        return self.growth.work.export()


def _next_values(found: Fit, free: np.ndarray, limits: np.ndarray, damping: float) -> np.ndarray:
    """The damped least-squares step of the `free` unknowns, within `limits` (2, n), which it meets exactly."""
    values = found.values.copy()
    if not (free := free & (limits[0] < limits[1])).any():
        return values
    norms = np.linalg.norm(found.jacobian[:, free], axis=0).clip(1e-150)
    left, sizes, right = np.linalg.svd(found.jacobian[:, free] / norms, full_matrices=False)
    wanted, (low, high) = -left.T @ found.misfits * (sizes > 1e-8), limits[:, free]
    values[free] += right.T @ (wanted * sizes / (sizes**2 + damping + 1e-300)) / norms
    if ((values[free] < low) | (values[free] > high)).any():
        from scipy.optimize import lsq_linear

        matrix = np.vstack([sizes[:, None] * right, (damping + 1e-14) ** 0.5 * np.eye(len(norms))])
        units = np.linalg.norm(wanted) / norms
        room = (limits - found.values)[:, free] / units
        step = lsq_linear(matrix, np.pad(wanted / np.linalg.norm(wanted), (0, len(norms))), room, "bvls", 1e-14)
        inside = np.clip(found.values[free] + step.x * units, low, high)
        values[free] = np.choose(step.active_mask.astype(int) + 1, [low, inside, high])
    return values


def _alone(values: np.ndarray, index: int, value: float) -> np.ndarray:
    return np.where(np.arange(len(values)) == index, value, values)


def _short_of_a_sign(values: np.ndarray, index: int, beyond: float, keeps: Callable[[np.ndarray], bool]) -> float:
    """Most of the way to where one unknown, moving alone to `beyond`, changes a sign."""
    safe = values[index]
    for _ in range(200):
        middle = (safe + beyond) / 2
        safe, beyond = (middle, beyond) if keeps(_alone(values, index, middle)) else (safe, middle)
        if abs(beyond - safe) <= 1e-3 * abs(safe - values[index]):
            break
    return float(values[index] + APPROACH * (safe - values[index]))


@dataclass
class _Search:
    trials: Trials
    signs: Signs
    best: Trial
    damping: float = 0.0

    def _proposal(self, free: np.ndarray, keeps: Callable[[np.ndarray], bool]) -> np.ndarray:
        """An unknown that would change a sign stops short of that, and the others make up for it."""
        found = self.best.fit
        limits = found.problem.limits()
        for _ in range(len(free) + 1):
            values = _next_values(found, free, limits, self.damping)
            if keeps(values):
                break
            for i, value in enumerate(values):
                if not keeps(_alone(found.values, i, value)):
                    limits[int(value > found.values[i]), i] = _short_of_a_sign(found.values, i, value, keeps)
        return values

    def improve(self, free: np.ndarray, tolerance: float, deadline: float) -> bool:
        """Takes one step, if any is worth it. Whether another may be."""
        best, found, keeps = self.best, self.best.fit, self.best.keeper(self.signs)
        blur = 2 * found.blur
        while time.perf_counter() < deadline:
            values = self._proposal(free & ~best.idle, keeps)
            size = np.linalg.norm(change := found.jacobian @ (values - found.values))
            if not size > max(tolerance * best.peak, blur) / 100:
                return False
            if keeps(values) and isinstance(trial := self.trials(values, tolerance), Trial):
                hope, doubt = -change @ (2 * found.misfits + change), 2 * blur * (best.cost**0.5 + blur)
                if trial.cost < best.cost - hope / 10 + doubt:
                    self.best, self.damping = trial, self.damping / 10 if self.damping > 1e-6 else 0.0
                    leapt = not np.allclose(values, found.values, 0.01, 0)  # far from the data, a leap changes little
                    return bool(size > blur and (leapt or not size < 1e-4 * found.scatter))
            self.damping = max(5 * self.damping, 1e-3)
        return False


def _fault(best: Trial, signs: Signs, cap: str | None) -> str | None:
    """Why these values are no answer. `cap` is the key that ended the search, if one did."""
    found, keeps = best.fit, best.keeper(signs)
    problem, values = found.problem, found.values

    def named(chosen: Iterable[bool]) -> str:
        return ", ".join(name for name, is_chosen in zip(problem.unknowns, chosen, strict=True) if is_chosen)

    def changing_a_sign(*targets: np.ndarray) -> str:
        inside = np.clip(targets, *problem.limits())
        return named(not all(keeps(_alone(values, i, value)) for value in own) for i, own in enumerate(inside.T))

    noise = max(best.noise, 10 * (best.outcome.relative or 0))
    starts = np.array(list(problem.unknowns.values()))
    sizes = np.maximum(np.abs(values), np.where(starts, np.abs(starts), 1))
    idle = best.idle | (~amplitudes(problem) & (found.effects * sizes <= found.blur))
    if names := named(idle | interchangeable(found.jacobian * ~idle, noise)):
        remedy = "Add other readings, or start elsewhere" if idle.any() else "Add other readings, or fix one of them"
        return f"{UNDETERMINED.format(names)}. {remedy}"
    wanted = _next_values(found, ~best.idle, problem.limits(), 0.0)
    negligible = max(10 * found.blur, 1e-9 * best.peak, 0.01 * np.nan_to_num(found.scatter))
    settled, spread = (
        np.linalg.norm(found.jacobian @ (wanted - values)) <= negligible,
        np.nan_to_num(found.standard_errors),
    )
    if not settled and cap is None and (names := changing_a_sign(wanted)):
        return (
            f"{NOT_DETERMINED} {names} within what is physical: a coefficient would have to change its sign. "
            "Check the signs and the data, start nearer, or give min and max"
        )
    if (settled or cap is None) and (names := changing_a_sign(values - spread, values + spread)):
        return f"{NOT_DETERMINED} {names}: within one standard error, a coefficient changes its sign"
    if not settled:
        names = named(np.abs(wanted - values) * np.linalg.norm(found.jacobian, axis=0) > negligible / len(values))
        when = f"within {cap}" if cap else "when no step helped any more"
        return f"{names} had not settled {when}. Start nearer, or give min and max"
    return None


def _record(best: Trial, step: int) -> Record:
    scalars = {"loss": best.cost, "relative_estimate": best.outcome.relative or 0.0} | best.solution.sizes()
    unknowns = {
        f"unknowns/{name}": value
        for name, value in zip(best.fit.problem.unknowns, best.fit.values.tolist(), strict=True)
    }
    return Record(step, "LeastSquares", scalars | unknowns)


def fit(problem: Problem, recipe: Precise, observer: Observer, state: State | None, trials: Trials) -> Outcome:
    """Amplitudes go first, since a source of the wrong size is put anywhere. Then all move, coarsely and finely."""
    deadline = time.perf_counter() + recipe.optimizer.seconds
    finest, most = finest_tolerance(problem, recipe), recipe.optimizer.iterations
    signs = Signs.of(problem.at(problem.typical_setting()))
    values, steps = (
        (np.array(state["values"]), state["steps"]) if state else (np.array([*problem.unknowns.values()]), 0)
    )
    everything = np.ones(len(values), bool)
    stages = [(amplitudes(problem), COARSE, 1), (everything, COARSE, most), (everything, finest, most)]
    for stage in range(state["stage"] if state else int(not stages[0][0].any()), len(stages)):
        free, tolerance, allowed = stages[stage]
        if not isinstance(first := trials(values, tolerance), Trial):
            where = ", ".join(f"{name} = {value:.6g}" for name, value in zip(problem.unknowns, values, strict=True))
            return replace(first, reason=f"{first.reason} (at {where})")
        search = _Search(trials, signs, first)
        for taken in range(1, allowed + 1):
            moving, steps = search.improve(free, tolerance, deadline), steps + 1
            values, outcome = search.best.fit.values, search.best.outcome
            observer.record([_record(search.best, steps)], None, outcome.model)
            resumed = stage if moving and taken < allowed else min(stage + 1, len(stages) - 1)
            saved = {"pieces": trials.export(), "values": values.tolist(), "steps": steps, "stage": resumed}
            if observer.checkpoint(saved.copy):
                return replace(outcome, reason=f"stopped on request after {steps} steps", interrupted=True)
            if not moving:
                break
    cap = "optimizer.max_seconds" if time.perf_counter() > deadline else "optimizer.iterations" if moving else None
    fault = _fault(search.best, signs, cap)
    reason = CONVERGED if (outcome.relative or 0) <= recipe.tolerance else outcome.reason
    return replace(outcome, reason=fault or reason, failed=fault is not None, fit=search.best.fit)
