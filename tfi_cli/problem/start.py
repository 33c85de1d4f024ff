"""What the edges imply before any solve: the level and the size of u, and the lengths to resolve."""

import numpy as np
import sympy
import torch
from sympy import Expr
from torch import Tensor

from tfi_cli.formula.program import Program, of_position
from tfi_cli.formula.symbols import FIELD, SECOND, U_N, U_X, U, X, Y
from tfi_cli.geometry.quadrature import Rule, gauss, tensor_rule
from tfi_cli.problem.conditions import Value
from tfi_cli.problem.statement import Problem


def starting_level(problem: Problem) -> float:
    """The mean of the Dirichlet data or, without any, the constant at which sources and fluxes balance.

    Of several such constants the least positive one is taken, since radiation and the like are in kelvin.
    """
    if problem.guess is not None and problem.guess.is_Number:
        return float(problem.guess)
    if not problem.fluxes or problem.modes or problem.floating:
        return 0.0
    if problem.dirichlet:
        t = torch.linspace(0, 1, 17, dtype=torch.float64)
        return float(torch.cat([values(t) for values in problem.at(problem.unknowns).dirichlet.values()]).mean())
    sizes = torch.logspace(-12, 12, 2401, dtype=torch.float64)
    for levels in (sizes, -sizes):
        balance = _balance(problem.at(problem.unknowns), levels)
        for i in (balance[:-1] * balance[1:] < 0).nonzero()[:, 0].tolist():
            return float(levels[i])
    return 0.0


def _balance(problem: Problem, levels: Tensor) -> Tensor:
    """For each constant u, the flow through the edges that they ask for, less that which the equation does."""
    flat = dict.fromkeys([*FIELD[1:], U_N], sympy.S.Zero)

    def integral(residual: Expr, slope: Expr, rule: Rule) -> Tensor:
        x, y = torch.tensor(rule.points).T
        demand = Program([-(residual * conductivity).xreplace(flat) / slope.xreplace(flat)], [U, X, Y])
        return demand(levels[:, None].expand(-1, len(x)), x, y)[0] @ torch.tensor(rule.weights)

    equation, domain, polygons = problem.equation, problem.domain, problem.cells.partition.polygons()
    conductivity = problem.flux[0].diff(U_X)
    inside = Rule.joined([tensor_rule(polygon, max(1, round(10 / len(polygons) ** 0.5))) for polygon in polygons])
    total = -integral(equation, (equation.diff(SECOND[0]) + equation.diff(SECOND[2])) / 2, inside)
    t, weights = gauss(12 if len(domain) < 100 else 1)
    for flux in set(problem.fluxes.values()):
        edges = [edge for edge, other in problem.fluxes.items() if other == flux]
        points = np.stack([domain.just_inside(edge, t, 4 * domain.tolerance) for edge in edges], axis=1).reshape(-1, 2)
        rim = Rule(points, np.outer(weights, domain.lengths[edges]).ravel())
        total += integral(flux.formula, flux.formula.diff(U_N), rim)
    return total


def data_size(problem: Problem) -> float:
    """The size against which rounding in the Dirichlet data is judged.

    A formula that vanishes on its edge gives nothing but rounding there, so its slope into the polygon counts too.
    """
    domain, size = problem.domain, 0.0
    t = torch.linspace(0, 1, 34, dtype=torch.float64) ** 1.07  # clear of the simple fractions where poles tend to be
    for edge, values in problem.dirichlet.items():
        size = max(size, float((on_edge := values(t)).abs().max()))
        if isinstance(condition := problem.conditions[edge], Value) and condition.formula.free_symbols:
            inside = torch.tensor(domain.just_inside(edge, t.numpy(), domain.width / 200))
            change = of_position(condition.formula)(inside) - on_edge
            size = max(size, 100 * float(change.nan_to_num(0, 0, 0).abs().max()))
    return size
