"""The error estimate of a deep network: its distance from an independent precise solve, plus that solve's estimate."""

from dataclasses import replace

import torch

from tfi_cli.geometry.mesh import fan
from tfi_cli.geometry.samplers import CornerGauss
from tfi_cli.jet import Order
from tfi_cli.problem.model import Solved
from tfi_cli.problem.statement import Problem, Setting
from tfi_cli.problem.structure import linear_parts, sampled
from tfi_cli.training.growth import CONVERGED
from tfi_cli.training.progress import Observer, Outcome
from tfi_cli.training.recipes import train_precise
from tfi_cli.training.sizes import LeastSquares, Precise
from tfi_cli.trial.functions import Transfinite
from tfi_cli.trial.waves import Wide

FAILING_ERROR = 1e-2
BETWEEN_POINTS = 1.25  # the peak of the error may fall between the points at which it is measured
_CHECK = Precise(
    Transfinite(True, True), Wide(), CornerGauss(None), LeastSquares(max_seconds=20), 1e-5, 0, torch.device("cpu")
)


def _eigenvalue_error(member: Problem, found: float, expected: float) -> float:
    parts = linear_parts(member)
    assert parts is not None
    unit = float(sampled(member, parts.conductivity[0] / parts.mass).mean()) / member.polygon.diameter**2
    return abs(found - expected) / max(abs(expected), unit)


def _against_rival(model: Solved, setting: Setting) -> Outcome:
    """The rival's outcome, with estimates that are now the model's."""
    member, recipe = model.problem.at(setting), _CHECK
    points = torch.tensor(fan(member.polygon, 10_000).points)
    u = model.jet(points, Order.VALUE, setting).value
    while True:
        rival = train_precise(member, recipe, Observer(), None)
        if rival.model is None or rival.estimate is None or rival.relative is None or rival.relative > FAILING_ERROR:
            return replace(rival, estimate=None, relative=None)
        v = rival.model.jet(points, Order.VALUE, {}).value
        distance, peak = float((u - v).abs().max()), float(v.abs().max()) or 1.0
        if rival.estimate < distance / 3 or rival.reason != CONVERGED or recipe is not _CHECK:
            break
        recipe = replace(recipe, tolerance=max(distance / peak / 5, 1e-12))  # once more, as finely as is needed
    estimate = BETWEEN_POINTS * distance + rival.estimate
    if member.modes:
        relative = _eigenvalue_error(member, model.eigenvalues[0], rival.model.eigenvalues[0]) + rival.relative
        return replace(rival, estimate=estimate, relative=relative)
    return replace(rival, estimate=estimate, relative=estimate / peak)


def with_estimate(outcome: Outcome) -> Outcome:
    """Unchanged where the precise recipe does not reach. A family is checked at its test values and its extremes."""
    model = outcome.model
    if model is None or not model.problem.second_order or (model.problem.parameters and model.problem.unknowns):
        return outcome
    estimate = relative = 0.0
    for setting in model.problem.test_settings() + (model.problem.settings([0, 1]) if model.problem.parameters else []):
        rival = _against_rival(model, setting)
        if rival.failed:
            return replace(outcome, reason=rival.reason, failed=True)
        if rival.estimate is None or rival.relative is None:
            return outcome
        estimate, relative = max(rival.estimate, estimate), max(rival.relative, relative)
    return replace(outcome, estimate=estimate, relative=relative)
