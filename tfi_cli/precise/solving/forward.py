"""One round for a boundary-value problem: its solution on the present pieces, and the estimate of its error."""

from math import inf

import numpy as np

from tfi_cli.precise.judging.estimate import blamed, field_errors, from_afar
from tfi_cli.precise.judging.residuals import SAFETY, Numbers, Residuals, amplification, fresh_residuals, pollution
from tfi_cli.precise.pieces.operator import Operator
from tfi_cli.precise.pieces.patchwork import Patchwork
from tfi_cli.precise.refining.growth import Round
from tfi_cli.precise.solution import Pieces
from tfi_cli.precise.solving.level import imbalance
from tfi_cli.precise.solving.newton import NOT_FINITE, Forward, newton

SINGULAR = 1e6  # an amplification of this size means that the equation does not determine u
RESONANCE = "the equation is singular or at resonance, so it has no solution or many"


def _of_a_system(work: Patchwork, operator: Operator, solution: Pieces, residuals: Residuals) -> Round:
    """Each field is judged against its own size. `estimate` is that of the field with the largest error."""
    errors, domain = field_errors(work, residuals), work.equations.problem.domain
    (afar, shares), local, peaks = (
        from_afar(work, operator, residuals, errors),
        errors.local[..., 0],
        errors.peaks[:, 0],
    )
    named = len(work.equations.problem.fields)
    relatives = (local.max(axis=0) + afar + 16 * domain.resolution / domain.diameter)[:named]
    work.peaks = np.where(np.arange(len(peaks)) < named, peaks / (peaks[:named].max() or 1), np.inf).clip(1e-300)
    fault = RESONANCE if work.strength is None and amplification(work, operator) > 10 * SINGULAR else None
    blame, estimates = blamed(work, residuals, errors) + afar.max() * shares, (relatives * peaks[:named]).tolist()
    return Round(
        solution, blame, residuals.loss, max(estimates), float(relatives.max()), fault, 1.0, estimates, peaks.tolist()
    )


def forward(work: Patchwork, start: Pieces | None, tolerance: float) -> Round:
    return judged(work, newton(work, start, tolerance), work.numbers[:, None, None])


def judged(work: Patchwork, found: Forward, numbers: Numbers) -> Round:
    weights, operator, fault = found
    solution, domain = Pieces.of(work, weights), work.equations.problem.domain
    with np.errstate(all="ignore"):
        residuals = fresh_residuals(work, weights, numbers)
    errors, leaks, peak = residuals.errors[:, 0, 0], residuals.leaks[:, 0], float(residuals.peaks[0])
    if fault or not np.isfinite([errors, leaks]).all():
        return Round(solution, np.nan_to_num(errors, nan=1, posinf=1), residuals.loss, inf, inf, fault or NOT_FINITE)
    if work.gauge is not None:
        return _of_a_system(work, operator, solution, residuals)
    if work.equations.problem.floating:  # the level that is yet to be set takes on an error of its own
        errors, peak = 2 * errors, peak / 2
        if fault := imbalance(work, leaks):
            return Round(solution, errors, residuals.loss, inf, inf, fault)
    growth, afar = amplification(work, operator), pollution(work, operator, leaks)
    errors = SAFETY * errors * (margin := max(1, growth / 15))
    estimate = float(errors.max()) + 2 * afar + 16 * peak * domain.resolution / domain.diameter
    relative = estimate / peak if peak > 0 else inf if estimate else 0.0
    blame = errors + 2 * afar * np.abs(leaks) / (np.abs(leaks).max() or 1)
    fault = RESONANCE if growth > SINGULAR else None
    return Round(solution, blame, residuals.loss, estimate, relative, fault, margin, peaks=[peak])
