"""Refusals before training, for problems whose answer would be silently wrong or could not exist."""

from itertools import product
from typing import NoReturn

import sympy
import torch
from sympy import Symbol
from torch import Tensor

from tfi_cli.errors import InputError
from tfi_cli.formula.program import of_position
from tfi_cli.formula.symbols import EIGENVALUE, FIELD, U_X, U_Y, Step, U, X, Y
from tfi_cli.problem.conditions import Value
from tfi_cli.problem.inverse import check_unknowns
from tfi_cli.problem.probes import chords, find_blow_up, find_breaks, fixed_parts
from tfi_cli.problem.start import data_size
from tfi_cli.problem.statement import Problem
from tfi_cli.problem.structure import sampled, symmetric_parts

_ALONG = torch.linspace(0, 1, 513, dtype=torch.float64)


def check(problem: Problem) -> None:
    _check_symbols(problem)
    for setting in problem.settings([0, 0.25, 0.5, 0.75, 1] if len(problem.parameters) < 3 else [0, 0.5, 1]):
        try:
            member = problem.at({**setting, **problem.unknowns})
            check_edges(member)
            _check_interior(member)
            # Starting values may hide a jump, as k = 1 does in where(x < 0.5, 1, k).
            moved = {name: 1.1 * start + 0.01 * (i + 1) for i, (name, start) in enumerate(problem.unknowns.items())}
            _check_continuity(problem.at({**setting, **moved}))
            if problem.modes:
                _check_eigenproblem(member)
        except InputError as error:
            where = ", ".join(f"{name} = {value:g}" for name, value in setting.items())
            raise InputError(f"At {where}: {error}" if where else str(error)) from None


def _near(point: Tensor) -> str:
    return "({:.4g}, {:.4g})".format(*point.tolist())


def _key(problem: Problem) -> str:
    return "pde.equation" if problem.energy is None else "pde.energy"


def _check_symbols(problem: Problem) -> None:
    fluxes = [flux.formula for flux in problem.fluxes.values()]
    if not problem.equation.has(*FIELD[1:]):
        lacks = "any derivative of u" if problem.equation.has(U) else "u"
        raise InputError(
            f"{_key(problem)}: {problem.equation} = 0 does not contain {lacks}, as -lap(u) = 1 does. "
            "Is a coefficient 0?"
        )
    formulas = [problem.equation, *sum(problem.vertices, ()), *(getattr(c, "formula", X) for c in problem.conditions)]
    for name in problem.parameters:
        if not any(formula.has(Symbol(name)) for formula in formulas):
            raise InputError(f"parameters.{name} appears nowhere in the vertices, edges or equation. Use or remove it.")
    check_unknowns(problem)
    if len(fluxes) == len(problem.conditions) and not any(formula.has(U) for formula in [problem.equation, *fluxes]):
        raise InputError(
            "boundary: every edge prescribes only u_n, so the problem fixes u only up to a constant. "
            "Give u on one edge, or use a condition that contains u."
        )


def check_edges(problem: Problem) -> None:
    polygon = problem.polygon
    for edge, condition in enumerate(problem.conditions):
        points = polygon.along(edge, _ALONG)
        for part in fixed_parts(getattr(condition, "formula", X)):
            for point in points[~of_position(part)(points).isfinite()]:
                raise InputError(
                    f"boundary: {part} is not finite at {_near(point)} on edge {problem.labels[edge]}. Change it."
                )
    noise = 1e5 * data_size(problem) * polygon.resolution / polygon.diameter
    for edge, condition in enumerate(problem.conditions):
        if isinstance(condition, Value) and condition.formula.has(X, Y):
            start, end = polygon.along(edge, _ALONG[[0, -1], None])
            for point, fraction, jump in find_breaks(of_position(condition.formula), start, end, noise):
                if jump or (problem.second_order and 1e-3 < fraction < 1 - 1e-3):
                    raise InputError(
                        f"boundary: the value on edge {problem.labels[edge]} "
                        f"{'is discontinuous or not finite' if jump else 'has a kink'} near {_near(point)}. It must be "
                        "smooth along each edge: round it off, or, at a vertex, give each edge its own entry."
                    )


def _check_interior(problem: Problem) -> None:
    polygon = problem.polygon
    parts = dict.fromkeys(fixed_parts(problem.equation), _key(problem))
    for part, key in (parts if problem.exact is None else {problem.exact: "exact"} | parts).items():
        if (point := find_blow_up(of_position(part), polygon)) is not None:
            raise InputError(f"{key}: {str(part)[:80]} is not finite near {_near(point)}. Change it, or the polygon.")


def _check_continuity(problem: Problem) -> None:
    """Of what the equation differentiates: in space, and in u and its gradient from 1e-9 to 1e9 of either sign."""

    def refuse(where: str) -> NoReturn:
        raise InputError(
            f"{_key(problem)}: a coefficient under div, grad or lap is discontinuous near {where}, and a smooth trial "
            "function cannot meet the interface condition. Smooth the step, as in tanh((x - 0.5)/0.05)."
        )

    polygon = problem.polygon
    state = {U: sympy.Float(0.71), U_X: sympy.Float(0.37), U_Y: sympy.Float(0.53), EIGENVALUE: sympy.S.One}
    for expression in dict.fromkeys(e.xreplace(state) for e in problem.differentiated if e.has(X, Y)):
        noise = 1e6 * float(sampled(problem, expression).abs().max()) * polygon.resolution / polygon.diameter
        for point, _, jump in find_breaks(of_position(expression), *chords(polygon), noise):
            if jump:
                refuse(_near(point))
    ends = 1.03e-9 * torch.sinh(torch.linspace(-42, 42, 86, dtype=torch.float64))[:, None].expand(-1, 2)
    centre = dict(zip((X, Y), map(sympy.Float, polygon.centre.tolist()), strict=True))
    for expression, symbol in product(dict.fromkeys(problem.differentiated), (U, U_X, U_Y)):
        if any(step.has(symbol) for step in expression.atoms(Step)):
            along = of_position(sympy.asinh(expression.xreplace(state | centre | {symbol: X})))
            for point, _, jump in find_breaks(along, ends[:-1], ends[1:], 1e-12):
                if jump:
                    refuse(f"{symbol} = {round(float(point[0]), 9):.3g}")


def _check_eigenproblem(problem: Problem) -> None:
    parts = symmetric_parts(problem, "pde.modes", "Write it as -div(k*grad(u)) + c*u = eigenvalue*m*u.")
    if parts.source != 0:
        raise InputError(f"pde.equation: an eigenproblem cannot have the source {parts.source}. Remove it.")
    if not (sampled(problem, parts.mass) > 0).all():
        raise InputError(
            f"pde.equation: m = {parts.mass} in -div(k*grad(u)) + c*u = eigenvalue*m*u is not positive. "
            "Check the signs, as in -lap(u) = eigenvalue*u."
        )
    for edge, (beta, _) in parts.robin.items():
        if (of_position(beta)(problem.polygon.along(edge, _ALONG)) < 0).any():
            raise InputError(f"boundary: edge {problem.labels[edge]} has u_n = -h*u with h = {beta}. Use h >= 0.")
    loaded = [edge for edge, values in problem.dirichlet.items() if values(_ALONG).any()]
    for edge in loaded + [edge for edge, (_, gamma) in parts.robin.items() if gamma != 0]:
        raise InputError(
            f"boundary: the condition on edge {problem.labels[edge]} is not homogeneous. "
            "An eigenproblem needs u = 0, u_n = 0 or u_n = -h*u."
        )
