"""The error estimate of a deep network."""

from dataclasses import replace

import torch

from tfi_cli.geometry.mesh import fan
from tfi_cli.geometry.samplers import CornerGauss
from tfi_cli.jet import Order
from tfi_cli.problem.statement import Problem
from tfi_cli.problem.structure import linear_parts, sampled
from tfi_cli.training.growth import CONVERGED
from tfi_cli.training.progress import Observer, Outcome
from tfi_cli.training.recipes import train_precise
from tfi_cli.training.sizes import LeastSquares, Precise
from tfi_cli.trial.functions import Transfinite
from tfi_cli.trial.waves import Wide


def with_estimate(outcome: Outcome, seed: int) -> Outcome:
    """Its distance from an independent precise solve, plus that solve's estimate."""
    model = outcome.model
    if model is None or not model.problem.second_order or (model.problem.parameters and model.problem.unknowns):
        return outcome
    limits, kind, estimate, relative = LeastSquares(max_seconds=20), Transfinite(corners=True, jumps=True), 0.0, 0.0
    for setting in model.problem.test_settings() + model.problem.settings([0, 1]) * bool(model.problem.parameters):
        member = model.problem.at(setting)
        points = torch.tensor(fan(member.polygon, 10_000).points)
        u, tolerance = model.jet(points, Order.VALUE, setting).value, 1e-5
        for _ in range(2):  # the second time as precisely as the distance that the first has found
            check = Precise(kind, Wide(), CornerGauss(None), limits, tolerance, seed, torch.device("cpu"))
            rival = train_precise(member, check, Observer(), None)
            if rival.failed:
                return replace(outcome, reason=rival.reason, failed=True)
            if rival.model is None or rival.estimate is None or (rival.relative or 0) > 1e-2:
                return outcome
            v = rival.model.jet(points, Order.VALUE, {}).value
            distance, peak = float((u - v).abs().max()), float(v.abs().max()) or 1.0
            if rival.estimate < distance / 3 or rival.reason != CONVERGED:
                break
            tolerance = max(distance / peak / 5, 1e-12)
        estimate = max(estimate, 1.25 * distance + rival.estimate)  # the peak of the error may fall between the points
        relative = max(relative, (1.25 * distance + rival.estimate) / peak)
        if member.modes:
            scale = max(abs(rival.model.eigenvalues[0]), _eigenvalue_unit(member))
            relative = abs(model.eigenvalues[0] - rival.model.eigenvalues[0]) / scale + (rival.relative or 0)
    return replace(outcome, estimate=estimate, relative=relative)


def _eigenvalue_unit(problem: Problem) -> float:
    parts = linear_parts(problem)
    assert parts is not None
    return float(sampled(problem, parts.conductivity[0] / parts.mass).mean()) / problem.polygon.diameter**2
