"""How far a family is off between the values of the parameters at which it was solved."""

import numpy as np
import sympy
import torch
from sympy import Expr, Symbol

from tfi_cli.formula.program import Program
from tfi_cli.formula.regions import Region
from tfi_cli.formula.shapes import ALONG
from tfi_cli.formula.symbols import FIELD, MATERIAL, NORMAL, SOME_STATE, U_N, U, X, Y
from tfi_cli.geometry.mesh import fans
from tfi_cli.geometry.polygon import like
from tfi_cli.jet import Order
from tfi_cli.precise.families.family import Family
from tfi_cli.precise.families.motion import Material
from tfi_cli.precise.layout.equations import Equations
from tfi_cli.problem.conditions import Value, formulas_of
from tfi_cli.problem.statement import Setting
from tfi_cli.trial import chebyshev
from tfi_cli.trial.parameters import lagrange

DENSE = 600  # values of a parameter, at which its series is compared


def series_errors(family: Family, estimates: list[float]) -> tuple[list[float], float]:
    """For each parameter, from the last two Chebyshev coefficients along it; and the largest |u|.

    A system's members have the `estimates` for their fields.
    The points are spread over the pieces of the first and the last member, and so crowd where those are hard.
    """
    meshes = [fans(family.members[i].partition.polygons(), 300).points for i in (0, -1)]
    materials = [Material.of(family.triangles[i], points) for i, points in zip((0, -1), meshes, strict=True)]
    points = [np.concatenate([material.moved(own)[0] for material in materials]) for own in family.triangles]
    pairs = zip(family.members, points, strict=True)
    named = len(family.problem.fields)
    values = torch.stack([member.plain(torch.tensor(own), Order.VALUE)[:named, 0] for member, own in pairs])
    peaks = values.abs().amax(dim=(0, 2))  # each field counts against its own size, unless that is next to nothing
    noise = torch.tensor(estimates or [0.0])
    values = (values * torch.where(peaks > 1e3 * noise, peaks.max() / peaks, 0)[:, None]).view(*family.counts, -1)
    errors = [
        3 * float((values.movedim(axis, -1) @ like(chebyshev.transform(count)[-2:].T, values)).abs().sum(-1).max())
        for axis, count in enumerate(family.counts)
    ]
    return errors, float(values.abs().max())


def _places(family: Family, middle: Setting) -> list[tuple[Expr, np.ndarray, bool]]:
    """Each formula that holds a parameter, points at which to try it, and whether it is in the units of u."""
    problem, member = family.problem, family.problem.at(middle)
    inside, t = fans(member.cells.partition.polygons(), 100).points, np.linspace(0.013, 0.991, 9)
    places = [(formula, inside, False) for formula in problem.inner_formulas]
    for edge, condition in enumerate(problem.conditions):
        points = member.domain.rim(edge, t)[0]
        places += [(formula, points, isinstance(condition, Value)) for formula in formulas_of(condition)]
    return [place for place in places if place[0].has(*map(Symbol, problem.parameters))]


def formula_errors(family: Family, peak: float) -> list[float]:
    """For each parameter, how badly its nodes interpolate the problem's own formulas, in the units of u.

    That takes no solves, so it can look between the nodes, where the solutions' coefficients cannot.
    """
    problem, middle = family.problem, family.problem.settings([0.5])[0]
    member, symbols = problem.at(middle), list(map(Symbol, problem.parameters))
    orders = zip([U, U_N, *FIELD[1:]], [0, 1, 1, 1, 2, 2, 2], strict=True)
    state = {s: sympy.Float((0.7 + i / 10) * (peak or 1) / member.domain.width**n) for i, (s, n) in enumerate(orders)}
    state = SOME_STATE | dict.fromkeys(NORMAL, sympy.Float(0.7)) | state
    shapes = [*problem.loops, *(problem.regions.shapes.values() if problem.regions is not None else ())]
    coordinates = Program(
        [
            symbols[0] * 0,
            *(part.xreplace({ALONG: sympy.Float(0.37)}) for shape in shapes for part in shape.parts),
            *(part for source in problem.sources for part in source[1:]),
        ],
        symbols,
    )
    reference, errors = family.motion.triangles(middle), []
    for (name, (low, high)), count in zip(problem.parameters.items(), family.counts, strict=True):
        nodes = low + (high - low) * chebyshev.nodes(count)
        between = chebyshev.polynomials(chebyshev.nodes(DENSE), count).T @ torch.tensor(chebyshev.transform(count))
        line = torch.cat([nodes, low + (high - low) * chebyshev.nodes(DENSE)])[:, None]
        values = [line if key == name else 0 * line + middle[key] for key in middle]
        shares = np.array([lagrange(problem, family.counts, {**middle, name: value}) for value in nodes.tolist()])
        tables = [torch.cat(coordinates(*values), dim=1) * peak / member.domain.width]
        for formula, points, in_units in _places(family, middle):
            material = Material.of(reference, points)
            moved = torch.tensor(np.tensordot(shares, [material.moved(own)[0] for own in family.triangles], 1))
            x, y = torch.cat([moved, torch.tensordot(between, moved, 1)]).unbind(2)
            plain = formula.xreplace(state | dict.fromkeys(formula.atoms(Region), MATERIAL))
            materials = torch.tensor(Equations(member).material(points))
            table = Program([plain], [X, Y, MATERIAL, *symbols])(x, y, materials, *values)[0].nan_to_num(0, 0, 0)
            tables.append(table * (1 if in_units else peak / (float(table.abs().max()) or 1)))
        table = torch.cat(tables, dim=1)
        errors.append(2 * float((between @ table[:count] - table[count:]).abs().max()))
    return errors
