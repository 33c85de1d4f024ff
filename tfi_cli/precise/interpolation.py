"""How far a family is off between the values of the parameters at which it was solved."""

import sympy
import torch
from sympy import Symbol

from tfi_cli.formula.program import Program
from tfi_cli.formula.symbols import FIELD, U_N, U, X, Y
from tfi_cli.geometry.coordinates import wachspress
from tfi_cli.geometry.mesh import fan
from tfi_cli.geometry.polygon import like
from tfi_cli.jet import Order
from tfi_cli.precise.family import Family, correction
from tfi_cli.precise.growth import probes
from tfi_cli.problem.conditions import Flux, Value
from tfi_cli.problem.statement import Problem
from tfi_cli.trial import chebyshev


def series_errors(family: Family) -> tuple[list[float], float]:
    """For each parameter, from the last two Chebyshev coefficients along it; and the largest |u|."""
    first = family.members[0]
    points = probes(first, 400)
    coordinates = wachspress(first.problem.polygon, points)
    values = torch.stack([correction(member, coordinates).value for member in family.members]).view(*family.counts, -1)
    errors = [
        3 * float((values.movedim(axis, -1) @ like(chebyshev.transform(count)[-2:].T, values)).abs().sum(-1).max())
        for axis, count in enumerate(family.counts)
    ]
    return errors, max(float(m.jet(probes(m, 200), Order.VALUE, {}).value.abs().max()) for m in family.members)


def formula_errors(problem: Problem, counts: list[int], peak: float) -> list[float]:
    """For each parameter, how badly its nodes interpolate the problem's own formulas, in the units of u.

    That takes no solves, so it can look between the nodes, where the solutions' coefficients cannot.
    """
    middle = problem.settings([0.5])[0]
    polygon, symbols = problem.at(middle).polygon, [X, Y, *map(Symbol, problem.parameters)]
    orders = zip([U, U_N, *FIELD[1:]], [0, 1, 1, 1, 2, 2, 2], strict=True)
    state = {s: sympy.Float((0.7 + i / 10) * (peak or 1) / polygon.width**n) for i, (s, n) in enumerate(orders)}
    corners, t = Program([part for vertex in problem.vertices for part in vertex], symbols[2:]), chebyshev.nodes(9)
    places = [(problem.equation, torch.tensor(fan(polygon, 100).points), None)] + [
        (c.formula, polygon.along(edge, t), 1.0 if isinstance(c, Value) else None)
        for edge, c in enumerate(problem.conditions)
        if isinstance(c, Value | Flux)
    ]
    errors = []
    for (name, (low, high)), count in zip(problem.parameters.items(), counts, strict=True):
        fractions = torch.cat([chebyshev.nodes(count), dense := chebyshev.nodes(600)])[:, None]
        values = [low + (high - low) * fractions if key == name else 0 * fractions + middle[key] for key in middle]
        vertices = torch.stack(corners(*values), dim=1).view(len(fractions), -1, 2)
        tables = [vertices.flatten(1) * peak / polygon.width]
        for formula, points, unit in places:
            x, y = (wachspress(polygon, points).value.T @ vertices).unbind(2)
            table = Program([formula.xreplace(state)], symbols)(x, y, *values)[0].nan_to_num(0, 0, 0)
            tables.append(table * (unit or peak / (float(table.abs().max()) or 1)))
        table = torch.cat(tables, dim=1)
        between = chebyshev.polynomials(dense, count).T @ like(chebyshev.transform(count), table) @ table[:count]
        errors.append(2 * float((between - table[count:]).abs().max()))
    return errors
