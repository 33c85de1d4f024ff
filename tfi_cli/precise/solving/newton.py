"""Newton's method on the present pieces. A linear problem takes one step.

Each step linearises about the current field, wherever that came from, and solves for all weights afresh. A piece keeps
its factor while its slopes hardly change, which slows the convergence a little and does not move its end.
"""

from math import inf
from typing import NamedTuple

import torch
from torch import Tensor

from tfi_cli.formula.program import of_position
from tfi_cli.jet import autograd_jet
from tfi_cli.precise.pieces.crew import on_each
from tfi_cli.precise.pieces.operator import Operator
from tfi_cli.precise.pieces.patchwork import Patchwork
from tfi_cli.precise.pieces.piece import Piece
from tfi_cli.precise.pieces.rows import Linearised
from tfi_cli.precise.solution import Pieces

SLACK, EXACT = 0.03, 1e-12  # how far the slopes may be from a factor's, with and without reuse
EASILY = 7  # iterations
NOT_FINITE = "the residual is not finite: u left the domain of a root, power or logarithm (see guess)"
NO_CONVERGENCE = (
    "Newton's method found no solution. There may be none, as past a fold or in a thermal runaway: "
    "weaken the nonlinear term, or give a guess"
)


class Forward(NamedTuple):
    weights: list[Tensor]
    operator: Operator
    fault: str | None = None


def first_jets(work: Patchwork, start: Pieces | None) -> list[Tensor]:
    """(channels, P) on each piece's rows: an earlier solution, or else the user's guess, or else a constant."""
    equations, found = work.equations, []
    for piece in work.pieces:
        points = piece.rows.points
        if start is not None and not equations.linear:
            found.append(start.within(start.cell_at(piece.polygon.centre), points, equations.order)[:, 0])
        elif (guesses := equations.problem.guesses) and not equations.linear:
            found.append(
                torch.cat([autograd_jet(of_position(own), points, equations.order).data.detach() for own in guesses])
            )
        else:
            found.append(equations.flat(len(points)))
    return found


def linearised(work: Patchwork, jets: list[Tensor]) -> list[Linearised]:
    strength = 1.0 if work.strength is None else work.strength
    return [piece.rows.linearise(own, work.numbers, strength) for piece, own in zip(work.pieces, jets, strict=True)]


def _is_degenerate(work: Patchwork, forms: list[Linearised]) -> bool:
    """As div(|grad u| grad u) is for a constant u, where it is 0 or 0 / 0. The Laplacian then stands in for a step."""
    inner = [
        (form.mix[:, : p.rows.inner], form.residuals[: p.rows.inner])
        for p, form in zip(work.pieces, forms, strict=True)
    ]
    if degenerate := not any(mix[3:].any() for mix, _ in inner):
        for mix, residuals in inner:
            mix[:], mix[3] = 0.0, 1.0
            residuals.nan_to_num_(0, 0, 0)
    return degenerate


def _jets(piece: Piece, weights: Tensor) -> Tensor:
    return piece.basis.jets(piece.rows.points, piece.rows.equations.order, weights, piece.rows.slips)[:, 0]


def _are_negligible(
    work: Patchwork, operator: Operator, residuals: list[Tensor], jets: list[Tensor], tolerance: float
) -> bool:
    pairs = zip(residuals, operator.factors, strict=True)
    largest = max(float((own / torch.from_numpy(f.scales.magnitudes)).abs().max().nan_to_num(inf)) for own, f in pairs)
    share = max(tolerance / (1e5 if work.gauge is None else 1e3), 2e-15)
    return largest <= share * max(float(u[0].abs().max()) for u in jets)


def _iterate(work: Patchwork, jets: list[Tensor], tolerance: float, slack: float) -> Forward:
    forms, fault, stale = linearised(work, jets), NO_CONVERGENCE, slack
    for iteration in range(work.recipe.optimizer.iterations):
        degenerate = (
            iteration == 0
            and not (work.equations.linear or work.equations.problem.system)
            and _is_degenerate(work, forms)
        )
        operator = work.operator(jets, [form.mix for form in forms], stale)
        own = [(factor.mix * u).sum(0) for factor, u in zip(operator.factors, jets, strict=True)]
        loads = [(a - form.residuals)[:, None] for a, form in zip(own, forms, strict=True)]
        weights = operator.solve(operator.balanced(loads) if work.equations.must_balance else loads)
        if not all(form.residuals.isfinite().all() for form in forms):
            return Forward([part.nan_to_num(0, 0, 0) for part in weights], operator, NOT_FINITE)
        if work.equations.linear or work.strength == 0:
            return Forward(weights, operator)

        reached = linearised(work, new := on_each(_jets, work.pieces, weights))
        steps = zip(forms, operator.factors, new, own, strict=True)
        foretold = [form.residuals + (factor.mix * u).sum(0) - a for form, factor, u, a in steps]
        before, least = operator.misfit([form.residuals for form in forms]), operator.misfit(foretold)
        surprises = [form.residuals - expected for form, expected in zip(reached, foretold, strict=True)]
        # If the linearisation foretold the new residual, what remains is the doing of the basis.
        if operator.weighed(surprises) <= 0.3 * least or _are_negligible(work, operator, surprises, new, tolerance):
            return Forward(weights, operator)
        for halvings in range(12):
            after = operator.misfit([form.residuals for form in reached])
            if after < before * (1 - 0.5**halvings / 100) + 2 * least * (halvings == 0) or (degenerate and after < inf):
                break
            reached = linearised(work, new := [(a + b) / 2 for a, b in zip(jets, new, strict=True)])
        else:
            if stale == EXACT:
                fault = NO_CONVERGENCE if before > 3 * least else ""
                break
            new, reached, after = jets, forms, before
        if work.strength is not None and (halvings > 1 or iteration >= EASILY):  # a shorter step will be quicker
            return Forward(weights, operator, NO_CONVERGENCE)
        jets, forms, stale = new, reached, slack if after < before / 5 or after < 2 * least else EXACT
    else:
        fault = NO_CONVERGENCE if after > 3 * least else ""
    last = [(factor.mix * u).sum(0)[:, None] for factor, u in zip(operator.factors, jets, strict=True)]
    return Forward(operator.solve(last), operator, fault or None)


def newton(work: Patchwork, start: Pieces | None, tolerance: float) -> Forward:
    """Sensitivities to unknowns need the factors of the true slopes."""
    slack = EXACT if work.equations.linear or len(work.numbers) else SLACK
    found = _iterate(work, first_jets(work, start), tolerance, slack)
    if found.fault and start is not None and not work.equations.linear and work.gauge is None:  # it may have misled
        return _iterate(work, first_jets(work, None), tolerance, slack)
    return found
