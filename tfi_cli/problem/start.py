"""What the edges imply before any solve: the level and the size of u, and the lengths to resolve."""

import numpy as np
import sympy
import torch
from sympy import Expr
from torch import Tensor

from tfi_cli.formula.program import Program, of_position
from tfi_cli.formula.symbols import FIELD, SECOND, U_N, U, X, Y
from tfi_cli.geometry.quadrature import Rule, corner_rule, edge_rule
from tfi_cli.problem.conditions import Value
from tfi_cli.problem.statement import Problem


def starting_level(problem: Problem) -> float:
    """The mean of the Dirichlet data or, without any, the constant at which sources and fluxes balance.

    Of several such constants the least positive one is taken, since radiation and the like are in kelvin.
    """
    if problem.guess is not None and problem.guess.is_Number:
        return float(problem.guess)
    if not problem.fluxes or problem.modes:
        return 0.0
    if problem.dirichlet:
        t = torch.linspace(0, 1, 17, dtype=torch.float64)
        return float(torch.cat([values(t) for values in problem.dirichlet.values()]).mean())
    sizes = torch.logspace(-12, 12, 2401, dtype=torch.float64)
    for levels in (sizes, -sizes):
        balance = _balance(problem.at(problem.unknowns), levels)
        for i in (balance[:-1] * balance[1:] < 0).nonzero()[:, 0].tolist():
            return float(levels[i])
    return 0.0


def _balance(problem: Problem, levels: Tensor) -> Tensor:
    """For each constant u, the integral of u_n that the edges ask for, less that of lap u that the equation does."""
    flat = dict.fromkeys([*FIELD[1:], U_N], sympy.S.Zero)

    def integral(residual: Expr, slope: Expr, rule: Rule) -> Tensor:
        x, y = torch.tensor(rule.points).T
        demand = Program([-residual.xreplace(flat) / slope.xreplace(flat)], [U, X, Y])
        return demand(levels[:, None].expand(-1, len(x)), x, y)[0] @ torch.tensor(rule.weights)

    equation, polygon = problem.equation, problem.polygon
    total = -integral(equation, (equation.diff(SECOND[0]) + equation.diff(SECOND[2])) / 2, corner_rule(polygon, 100))
    for edge, flux in problem.fluxes.items():
        total += integral(flux.formula, flux.formula.diff(U_N), edge_rule(polygon, edge, 12))
    return total


def film_lengths(problem: Problem) -> np.ndarray:
    """At each vertex, the least k / h of its Robin edges: the distance over which u adapts to their conditions."""
    lengths, member = np.full(len(problem.vertices), np.inf), problem.at(problem.unknowns)
    state = {U: sympy.Float(starting_level(problem)), U_N: sympy.S.Zero}
    for edge, flux in member.fluxes.items():
        ends = [edge, (edge + 1) % len(lengths)]
        slopes = Program([flux.formula.diff(symbol).xreplace(state) for symbol in (U_N, U)], [X, Y])
        k, h = slopes(*torch.tensor(member.polygon.vertices[ends]).T)
        lengths[ends] = np.fmin(lengths[ends], torch.where(k == 0, torch.inf, k / h).abs().numpy())
    return lengths


def data_size(problem: Problem) -> float:
    """The size against which rounding in the Dirichlet data is judged.

    A formula that vanishes on its edge gives nothing but rounding there, so its slope into the polygon counts too.
    """
    polygon, size = problem.polygon, 0.0
    t = torch.linspace(0, 1, 34, dtype=torch.float64) ** 1.07  # clear of the simple fractions where poles tend to be
    for edge, values in problem.dirichlet.items():
        size = max(size, float(values(t).abs().max()))
        if isinstance(condition := problem.conditions[edge], Value) and condition.formula.free_symbols:
            change = of_position(condition.formula)(polygon.shrunk(0.005).along(edge, t)) - values(t)
            size = max(size, 100 * float(change.nan_to_num(0, 0, 0).abs().max()))
    return size
