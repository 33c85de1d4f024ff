"""Jumps in what an equation differentiates. SymPy would drop their derivatives without a word."""

from itertools import product

import numpy as np
import sympy
import torch
from sympy import Expr
from torch import Tensor

from tfi_cli.errors import InputError
from tfi_cli.formula.program import of_position
from tfi_cli.formula.regions import Region
from tfi_cli.formula.switches import is_drawn, is_spatial, margin
from tfi_cli.formula.symbols import EIGENVALUE, SOME_STATE, U_X, U_Y, Step, U, X, Y
from tfi_cli.geometry.mesh import fans
from tfi_cli.problem.probes import chords, climb, find_breaks
from tfi_cli.problem.statement import Problem
from tfi_cli.problem.structure import sampled

_STATE = SOME_STATE | {U: sympy.Float(0.71), U_X: sympy.Float(0.37), U_Y: sympy.Float(0.53), EIGENVALUE: sympy.S.One}


def near(point: Tensor) -> str:
    return "({:.4g}, {:.4g})".format(*point.tolist())


def equation_key(problem: Problem) -> str:
    return "pde.equations" if len(problem.fields) > 1 else "pde.equation" if problem.energy is None else "pde.energy"


def _crossings(problem: Problem, switches: list[Expr]) -> tuple[Tensor, Tensor]:
    """Chords of the domain, with one across each of the switches, however small the spot that it marks."""
    starts, ends = ([part] for part in chords(problem.domain.hull))
    for switch in switches:
        points = fans(problem.cells.partition.polygons(), 4000).points
        for found, sign in ((starts, 1), (ends, -1)):
            found.append(climb(of_position(sign * margin(switch)), problem.domain, points, 12)[0][None])
    return torch.cat(starts), torch.cat(ends)


def find_jump(problem: Problem, expression: Expr, zooms: int) -> Tensor | None:
    expression, domain = expression.xreplace(_STATE), problem.domain
    if not expression.has(X, Y):
        return None
    noise = 1e6 * float(sampled(problem, expression).abs().max()) * domain.resolution / domain.diameter
    starts, ends = _crossings(problem, list(filter(is_spatial, expression.atoms(Step))))
    if problem.regions is not None and expression.has(problem.regions):
        partition = problem.cells.partition
        pairs = [
            [partition.polygon(partition.owner[s]).centre for s in (wall, wall[::-1])]
            for wall in problem.cells.walls - partition.twins.keys()
        ]
        across = torch.tensor(np.reshape(pairs, (-1, 2, 2)))
        starts, ends = torch.cat([starts, across[:, 0]]), torch.cat([ends, across[:, 1]])
    breaks = find_breaks(of_position(expression), starts, ends, noise, zooms)
    return next((point for point, _, jump in breaks if jump and domain.holds_clearly(point[None].numpy())[0]), None)


def _find_curved_jump(problem: Problem, expression: Expr) -> Tensor | None:
    expression = expression.xreplace(_STATE)
    for switch in (step for step in expression.atoms(Step) if not is_drawn(step)):
        sides = [expression.xreplace({switch: sympy.Integer(side)}) for side in (0, 1)]
        size = float(sampled(problem, *sides).nan_to_num(0, 0, 0).abs().max())
        for point, _, _ in find_breaks(of_position(switch), *_crossings(problem, [switch]), 0.1, zooms=8):
            if (
                abs(of_position(sides[0] - sides[1])(point)) > 1e-7 * size
                and problem.domain.contains(point[None].numpy())[0]
            ):
                return point
    return None


def check_continuity(problem: Problem) -> None:
    """Of what the equation differentiates: in space, and in u and its gradient from 1e-9 to 1e9 of either sign."""
    key, smooth = equation_key(problem), "Smooth the step, as in tanh((x - 0.5)/0.05)."
    for expression in dict.fromkeys(problem.differentiated):
        if (point := find_jump(problem, expression, 6)) is not None:
            raise InputError(f"{key}: what stands under grad or lap is discontinuous near {near(point)}. {smooth}")
    for expression in (part for current in problem.currents for part in current):
        if (point := _find_curved_jump(problem, expression)) is not None:
            raise InputError(
                f"{key}: a coefficient under div is discontinuous near {near(point)}, across a curve. "
                f"In a formula, materials must meet on lines, circles or ellipses. Use geometry.regions, or: {smooth}"
            )
    ends = 1.03e-9 * torch.sinh(torch.linspace(-42, 42, 86, dtype=torch.float64))[:, None].expand(-1, 2)
    centre = dict(zip((X, Y), map(sympy.Float, problem.cells.partition.polygons()[0].centre.tolist()), strict=True))
    for expression, symbol in product(dict.fromkeys([*problem.differentiated, *problem.flux]), (U, U_X, U_Y)):
        if any(step.has(symbol) for step in expression.atoms(Step)):
            plain = expression.xreplace(dict.fromkeys(expression.atoms(Region), sympy.S.Zero))
            along = of_position(sympy.asinh(plain.xreplace(_STATE | centre | {symbol: X})))
            for point, _, jump in find_breaks(along, ends[:-1], ends[1:], 1e-12):
                if jump:
                    raise InputError(
                        f"{key}: a coefficient under div, grad or lap is discontinuous near "
                        f"{symbol} = {round(float(point[0]), 9):.3g}. {smooth}"
                    )
