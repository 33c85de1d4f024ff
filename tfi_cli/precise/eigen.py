"""One level of the precise recipe for an eigenproblem: Rayleigh-Ritz in the span of the expansion."""

from math import ceil, inf

import torch
from sympy import Expr
from torch import Tensor

from tfi_cli.formula.program import of_position
from tfi_cli.geometry.quadrature import corner_rule
from tfi_cli.jet import Order
from tfi_cli.precise.growth import Level, probes
from tfi_cli.precise.newton import POINTS_AT_ONCE
from tfi_cli.precise.sizes import Precise, Size
from tfi_cli.precise.triangle import Triangle
from tfi_cli.problem.structure import linear_parts
from tfi_cli.trial.model import Model
from tfi_cli.trial.terms import rim_rule

SPARE_MODES = 4  # so that a repeated eigenvalue at the end of the list can be compared between levels
PENALTY = 1e12  # holds the span to the Dirichlet conditions; costs eigenvalues a few 1e-12
CUT = 1e-9  # of the largest singular value; the rounding in smaller ones would lower the eigenvalues


def _factors(model: Model, recipe: Precise, size: Size) -> tuple[Tensor, Tensor, Tensor, float]:
    """A basis T, matrices A and M, and a shift: for coefficients T z, |A z|^2 = energy + shift * mass, |M z|^2 = mass.

    QR on the square roots of the integrands orthogonalises the basis without ever squaring its condition number.
    """
    problem, polygon, expansion, parts = (
        model.problem,
        model.problem.polygon,
        model.expansion,
        linear_parts(model.problem),
    )
    assert expansion is not None and parts is not None
    weakest = min(min(corner.exponents(4), default=4) for corner in problem.corners)
    grading = size.grading(power=min(max(ceil(2.4 / weakest), 2), 4), per_fold=3)
    count = getattr(recipe.sampler, "points", None) or round(2.5 * grading.power * len(expansion))
    rule = corner_rule(polygon, count, grading, least=8)
    points, weights = torch.tensor(rule.points).to(model.unknowns), torch.tensor(rule.weights).to(model.unknowns)

    def at(expression: Expr, where: Tensor) -> Tensor:
        return of_position(expression)(where)

    xx, xy, yy, c, m = (at(part, points) for part in (*parts.conductivity, parts.reaction, parts.mass))
    shift = float((xx + yy).mean() / m.mean() / polygon.diameter**2 + (-c / m).max())
    mix = points.new_zeros(3, Order.GRADIENT, len(points))  # the mass, and the Cholesky factor of the conductivity
    mix[0, 0], mix[1, 1], mix[1, 2], mix[2, 2] = m.sqrt(), xx.sqrt(), xy / xx.sqrt(), (yy - xy**2 / xx).sqrt()
    block = recipe.optimizer.block(len(expansion)) // 2
    energy, mass = (Triangle(len(expansion), rows * len(points), block, points) for rows in (4, 1))
    for start in range(0, len(points), POINTS_AT_ONCE):
        rows = slice(start, start + POINTS_AT_ONCE)
        value, *gradient = expansion.columns(points[rows], mix[..., rows] * weights[rows].sqrt())
        mass.add(value)
        for columns in (value * (c[rows] / m[rows] + shift).sqrt(), *gradient):
            energy.add(columns)
    penalties: list[Tensor] = []
    for edge in range(len(polygon)):
        rim = rim_rule(polygon, edge, count, grading)
        where, lengths = torch.tensor(rim.points).to(points), torch.tensor(rim.weights).to(points)
        beta = at(parts.robin[edge][0], where) if edge in parts.robin else PENALTY / polygon.width
        columns = expansion.columns(where, (lengths * beta * at(parts.conductivity[0], where)).sqrt()[None, None])[0]
        (energy.add if edge in parts.robin else penalties.append)(columns)
    # The penalty comes in only after the SVD: in one factorisation with it, the energy would drown in its rounding.
    factor = energy.compress()
    _, singular, directions = torch.linalg.svd(factor / energy.norms())
    basis = (directions / singular[:, None])[singular > CUT * singular[0]].T / energy.norms()[:, None]
    penalised = torch.linalg.qr(torch.cat([*penalties, factor.T], dim=1).T @ basis, mode="r").R
    return basis, penalised, mass.compress() @ basis, shift


def rayleigh_ritz(model: Model, recipe: Precise, size: Size, before: list[Level]) -> Level:
    """The errors are estimated by the change since the level before, whose basis and quadrature were different."""
    wanted = model.problem.modes or 1
    basis, energy, mass, shift = _factors(model, recipe, size)
    ratio = torch.linalg.solve_triangular(energy, mass, upper=True, left=False)
    inverses, vectors = (part[..., -wanted - SPARE_MODES :].flip(-1) for part in torch.linalg.eigh(ratio.T @ ratio))
    coefficients = (basis @ torch.linalg.solve_triangular(energy, vectors, upper=True) / inverses.sqrt()).T
    model.eigenvalues = (1 / inverses - shift).tolist()
    model.modes = torch.cat([torch.ones_like(coefficients[:, :1]), coefficients], dim=1).cpu()
    points = probes(model, 1000 + 10 * wanted)

    def shapes(of: Model, count: int) -> Tensor:
        count = min(count, len(of.eigenvalues))
        return torch.stack([of.jet(points, Order.VALUE, {}, mode).value for mode in range(count)], dim=1).cpu()

    new = shapes(model, wanted)
    model.modes[:wanted] *= new.gather(0, new.abs().argmax(0, keepdim=True)).sign().T
    if not before or len(before[-1].model.eigenvalues) < wanted:
        return Level(model, model.eigenvalues[0], inf, inf, inf)
    span = torch.linalg.qr(shapes(before[-1].model, len(before[-1].model.eigenvalues))).Q
    estimate = 3 * float((new - span @ (span.T @ new)).abs().max())

    def change(level: Level) -> float:
        pairs = zip(model.eigenvalues[:wanted], level.model.eigenvalues, strict=False)
        return max(abs(a - b) / max(abs(a), abs(shift) / 100) for a, b in pairs)  # 0 has no relative error

    # Two coarse solves can agree by chance, so a few digits need a third to vouch for them.
    relative = 2 * change(before[-1])
    if relative > 1e-7:
        relative = max(relative, 3 * change(before[-2]) if len(before) > 1 else relative**0.5)
    return Level(model, model.eigenvalues[0], estimate, estimate, relative + 10 / PENALTY)
