"""The error estimate of a deep network: its distance from an independent precise solve, plus that solve's estimate."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from heapq import nlargest
from math import inf

import numpy as np
import torch
from torch import Tensor

from tfi_cli.answers.metrics import Reference, judged
from tfi_cli.answers.outputs import evaluate
from tfi_cli.answers.pointwise import stacked
from tfi_cli.answers.unknowns import are_independent, disputed
from tfi_cli.geometry.mesh import fans
from tfi_cli.geometry.samplers import Sobol, sample_cells
from tfi_cli.jet import Order
from tfi_cli.precise.refining.growth import CONVERGED
from tfi_cli.precise.sizes import QUICK
from tfi_cli.precise.solve import solve_precisely
from tfi_cli.precise.solving.forward import RESONANCE
from tfi_cli.problem.forms import compile_form
from tfi_cli.problem.freedom import NO_LEVEL, meeting_motion
from tfi_cli.problem.inverse import NOT_DETERMINED, UNDETERMINED
from tfi_cli.problem.statement import Problem, Setting
from tfi_cli.problem.structure import linear_parts, sampled
from tfi_cli.problem.time import SETTLING
from tfi_cli.progress import Observer, Outcome, Solved
from tfi_cli.trial.model import Model

FAILING_ERROR = 1e-2  # relative; with under two digits a run has failed
BETWEEN_POINTS = 1.25  # the peak of the error may fall between the points at which it is measured
PATIENCE = 10  # how many times longer a rival may take in time
SCANNED = 32  # values of the parameters, for each parameter


def _eigenvalue_error(member: Problem, found: float, expected: float) -> float:
    parts = linear_parts(member)
    assert parts is not None
    unit = float(sampled(member, parts.conductivity[0] / parts.mass).mean()) / member.domain.diameter**2
    return abs(found - expected) / max(abs(expected), unit)


@lru_cache(maxsize=32)
def rival_of(member: Problem, tolerance: float) -> Outcome:
    limits = replace(QUICK.optimizer, max_seconds=QUICK.optimizer.seconds * (PATIENCE if member.time else 1))
    return solve_precisely(
        member, replace(QUICK, tolerance=tolerance, optimizer=limits, measure=evaluate), Observer(), None
    )


def _split(problem: Problem, setting: Setting) -> tuple[Problem, Setting]:
    """What a rival solves, and the setting that is left for it. One rival serves all times."""
    return (problem, setting) if problem.time else (problem.at(setting), {})


def has_a_rival(problem: Problem) -> bool:
    return problem.second_order and not (problem.is_family and problem.unknowns)


def rival_reference(problem: Problem, setting: Setting) -> Reference | None:
    """For the error curves of a problem that has no other."""
    member, rest = _split(problem, setting)
    rival = rival_of(member, QUICK.tolerance)
    if (model := rival.model) is None or member.modes or rival.failed or not (rival.relative or 0) <= FAILING_ERROR:
        return None
    return lambda points: stacked(model, points, Order.GRADIENT, rest)


def meet_constraints(model: Solved) -> bool:
    """Adds to a deep network the free motion that does so, if there is one."""
    if not model.problem.constraints:
        return True
    assert isinstance(model, Model)

    def moved(motion: np.ndarray | None) -> Model:
        model.motion = motion
        return model

    points = torch.tensor(fans(model.pieces({}).polygons(), 50).points)
    peaks = stacked(moved(None), points, Order.VALUE, {}).abs().amax(1).numpy()
    return moved(meeting_motion(model.problem, moved, partial(evaluate, tolerance=1e-8), peaks)).motion is not None


def judge(problem: Problem, tolerance: float) -> Callable[[Solved], bool]:
    """Whether a model will meet the tolerance. A few points rule most out; all are tried only for one that passes."""

    @lru_cache
    def sampled_rival() -> tuple[Tensor, Tensor] | None:
        member, rest = _split(problem, problem.test_settings()[0])
        if (rival := rival_of(member, min(QUICK.tolerance, tolerance / 5)).model) is None:
            return None
        points = torch.tensor(fans(member.cells.partition.polygons(), 300).points)
        return points, rival.jet(points, Order.VALUE, rest).value

    def is_good(model: Solved) -> bool:
        if problem.modes or (known := sampled_rival()) is None or not meet_constraints(model):
            return False
        miss = (model.jet(known[0], Order.VALUE, problem.test_settings()[0]).value - known[1]).abs().max()
        if not BETWEEN_POINTS * miss <= tolerance * known[1].abs().max():
            return False
        relative = with_estimate(Outcome(model, 0.0, ""), tolerance).relative
        return relative is not None and relative <= tolerance

    return is_good


def _against_rival(model: Solved, setting: Setting, wanted: float | None) -> Outcome:
    """The rival's outcome, with estimates that are now the model's."""
    (member, rest), first = _split(model.problem, setting), min(QUICK.tolerance, (wanted or 1) / 5)
    tolerance = first
    points = torch.tensor(fans(member.cells.partition.polygons(), 10_000).points)
    u = stacked(model, points, Order.VALUE, setting).numpy()
    while True:
        rival = rival_of(member, tolerance)
        if (
            rival.failed
            or rival.model is None
            or rival.estimate is None
            or rival.relative is None
            or rival.relative > FAILING_ERROR
        ):
            return replace(rival, estimate=None, relative=None)
        v, kept = (
            stacked(rival.model, points, Order.VALUE, rest).numpy(),
            judged(member.fields, rival.left_out, points.numpy()),
        )
        distances, peaks = (np.abs(own).max(axis=1, initial=0, where=kept) for own in (u - v, v))
        bounds = np.array(rival.estimates or [rival.estimate])
        peaks = (
            np.maximum(peaks, bounds / rival.relative) if member.system or member.time else np.where(peaks, peaks, 1)
        )
        distance = float((distances / peaks).max())
        if (bounds / peaks).max() < distance / 3 or rival.reason != CONVERGED or tolerance != first:
            break
        tolerance = min(max(distance / 5, 1e-12), first / 2)  # once more, as finely as is needed
    estimates = BETWEEN_POINTS * distances + bounds
    relative = float((estimates / peaks).max())
    if member.modes:
        relative = _eigenvalue_error(member, model.eigenvalues[0], rival.model.eigenvalues[0]) + rival.relative
    own = estimates.tolist() if member.system else ()
    return replace(rival, estimate=float(estimates.max()), relative=relative, estimates=own)


def _residual(model: Solved, setting: Setting) -> float:
    """The mean residual of the equation, in the units of u."""
    member = model.problem.at(setting)
    cells = member.cells.partition.polygons()
    form, points = compile_form(member.equation), torch.tensor(sample_cells(Sobol(100, 0.02), cells, 0).points)
    u = stacked(model, points, form.order, setting)[form.places(form.order)]
    found = form(u, points.new_empty(0), form.table(points))
    return float((found.value / form.magnitude(found.slopes, member.domain.width / 3)).abs().mean().nan_to_num(inf))


def _settings_to_check(model: Solved) -> list[Setting]:
    """A family's test values, its extremes, and the two others at which it meets the equation worst."""
    problem, count = model.problem, len(model.problem.parameters)
    if not count:
        return [{}]
    if problem.time:
        return problem.settings(np.linspace(SETTLING, 1, SCANNED))
    low, high = torch.tensor(list(problem.parameters.values()), dtype=torch.float64).T
    fractions = torch.quasirandom.SobolEngine(count, scramble=True, seed=0).draw(SCANNED * count, dtype=torch.float64)
    scanned = [dict(zip(problem.parameters, row, strict=True)) for row in low.lerp(high, fractions).tolist()]
    return problem.test_settings() + problem.settings([0, 1]) + nlargest(2, scanned, key=partial(_residual, model))


def _second_opinion(model: Solved, rival: Solved | None) -> tuple[str, ...]:
    """The data hold u in place whatever the unknowns are, so a small error of u says nothing of them."""
    if rival is None or not model.problem.unknowns or not (names := disputed(model, rival, FAILING_ERROR)):
        return ()
    values = ", ".join(f"{name} = {rival.unknown_values()[name]:.6g}" for name in names)
    return (f"An independent solve finds {values} instead. Train for longer, or use preset=precise.",)


def with_estimate(outcome: Outcome, tolerance: float | None = None) -> Outcome:
    """Without one where the precise recipe does not reach, or loses its way."""
    if (model := outcome.model) is None:
        return outcome
    if not meet_constraints(model):
        return replace(outcome, reason=NO_LEVEL, failed=True)
    problem = model.problem
    if problem.unknowns and not are_independent(model):
        return replace(outcome, reason=UNDETERMINED.format(", ".join(problem.unknowns)), failed=True)
    if not has_a_rival(problem):
        return outcome
    estimate = relative = 0.0
    for setting in _settings_to_check(model):
        rival = _against_rival(model, setting, tolerance)
        if rival.failed and rival.reason.startswith((RESONANCE, NOT_DETERMINED)):
            return replace(outcome, reason=rival.reason, failed=True, fit=rival.fit)
        if rival.failed or rival.estimate is None or rival.relative is None:
            return outcome
        estimate, relative = max(rival.estimate, estimate), max(rival.relative, relative)
    warnings = (*outcome.warnings, *_second_opinion(model, rival.model))
    if not problem.parameters:
        outcome = replace(outcome, estimates=rival.estimates, left_out=rival.left_out)
    if problem.time:
        outcome = replace(outcome, unjudged=rival.unjudged)
    return replace(outcome, estimate=estimate, relative=relative, warnings=warnings, fit=rival.fit)
