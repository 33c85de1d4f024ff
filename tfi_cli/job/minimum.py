"""The refusal of a Ritz loss whose energy has no minimum."""

from dataclasses import replace

import sympy
import torch

from tfi_cli.errors import InputError
from tfi_cli.formula.program import of_position
from tfi_cli.formula.switches import can_jump
from tfi_cli.formula.symbols import EIGENVALUE, FIELD, U_N, U_X, U_Y, U
from tfi_cli.precise.refining.growth import grow
from tfi_cli.precise.sizes import QUICK
from tfi_cli.precise.solving.eigen import modes
from tfi_cli.problem.conditions import Flux, Value
from tfi_cli.problem.statement import Problem
from tfi_cli.problem.structure import energy_densities, euler_lagrange, linear_parts, sampled
from tfi_cli.progress import Observer


def check_minimum(member: Problem) -> None:
    density = energy_densities(member)[0]
    if (_concave(member, density, 1.0) & _concave(member, density, 1e3)).any():
        raise InputError(
            f"pde.energy: {str(density)[:80]} is not convex in the gradient, so it has no minimum. "
            "Check its signs, as in (u_x^2 + u_y^2)/2 - u, or use pde.loss=collocation."
        )
    if (lowest := _lowest_eigenvalue(member, density)) is not None and lowest < 0:
        raise InputError(
            "pde.loss: ritz needs an energy with a minimum, and this one has none: the lowest eigenvalue of its "
            f"operator is {lowest:.3g}. Check the sign of the terms in u, or use pde.loss=collocation."
        )


def _concave(member: Problem, density: sympy.Expr, size: float) -> torch.Tensor:
    """At a few hundred points, whether the density curves down in some direction from a gradient of this size."""
    state = {U: sympy.Float(0.71), U_X: sympy.Float(0.37 * size), U_Y: sympy.Float(0.53 * size)}
    xx, xy, yy = sampled(member, *(density.diff(*by).xreplace(state) for by in [(U_X, U_X), (U_X, U_Y), (U_Y, U_Y)]))
    return xx + yy < (1 - 1e-9) * torch.hypot(xx - yy, 2 * xy)


def _lowest_eigenvalue(member: Problem, density: sympy.Expr) -> float | None:
    """An upper bound, for a linear problem whose reaction feeds u; else None. Robin edges must not feed it too."""
    if (parts := linear_parts(member)) is None or not (sampled(member, parts.reaction) < 0).any():
        return None
    t = torch.linspace(0, 1, 513, dtype=torch.float64)
    if any((of_position(beta)(member.domain.along(edge, t)) < 0).any() for edge, (beta, _) in parts.robin.items()):
        return None
    equation = euler_lagrange(density)
    unloaded = equation - equation.xreplace(dict.fromkeys(FIELD, sympy.S.Zero))
    conditions = tuple(
        Flux(U_N + parts.robin[edge][0] * U) if edge in parts.robin else Value(sympy.S.Zero)
        for edge in range(len(member.vertices))
    )
    modal = replace(
        member,
        flux=member.flux if any(map(can_jump, member.flux)) else (U_X, U_Y),
        equation=unloaded - EIGENVALUE * U,
        energy=None,
        conditions=conditions,
        modes=1,
    )
    with torch.no_grad():
        model = grow(modal, replace(QUICK, tolerance=1e-2), modes, Observer()).model
    return None if model is None else model.eigenvalues[0]
