"""What kind of equation a problem has: its coefficients and its energy."""

from dataclasses import dataclass

import sympy
import torch
from sympy import Expr

from tfi_cli.errors import InputError
from tfi_cli.formula.program import of_position
from tfi_cli.formula.symbols import EIGENVALUE, FIELD, SECOND, U_N, U_X, U_Y, U, X, Y, total_derivative
from tfi_cli.geometry.mesh import fans
from tfi_cli.problem.statement import Problem


@dataclass(frozen=True)
class Linear:
    """-div(K grad u) + b . grad u + c u = f + eigenvalue m u, with -u_n = beta u - gamma on the flux edges.

    K = (xx, xy, yy) has a positive trace, and `robin` maps an edge to (beta, gamma).
    """

    conductivity: tuple[Expr, Expr, Expr]
    drift: tuple[Expr, Expr]
    reaction: Expr
    source: Expr
    mass: Expr
    robin: dict[int, tuple[Expr, Expr]]


def sampled(problem: Problem, *expressions: Expr) -> torch.Tensor:
    """Expressions in x and y at a few hundred points of the domain, and some in each of its cells."""
    points = torch.tensor(fans(problem.cells.partition.polygons(), 400).points)
    return torch.stack([of_position(sympy.S(expression))(points) for expression in expressions])


def linear_parts(problem: Problem) -> Linear | None:
    """None unless the equation and the edge conditions are linear in u. Parameters and unknowns must be fixed."""
    zero = dict.fromkeys([*FIELD, U_N, EIGENVALUE], sympy.S.Zero)
    slopes = [problem.equation.diff(symbol) for symbol in FIELD]
    edges = {i: (f.formula.diff(U), f.formula.diff(U_N), f.formula) for i, f in problem.fluxes.items()}
    if any(slope.has(*FIELD, U_N) for slope in slopes + [s for parts in edges.values() for s in parts[:2]]):
        return None
    if any(slope.has(EIGENVALUE) for slope in slopes[1:]) or slopes[0].diff(EIGENVALUE).has(EIGENVALUE):
        return None
    sign = -1 if sampled(problem, slopes[3] + slopes[5]).mean() > 0 else 1
    c, b_x, b_y, a_xx, a_xy, a_yy = (sign * slope for slope in slopes)
    xx, xy, yy = -a_xx, -a_xy / 2, -a_yy
    return Linear(
        conductivity=(xx, xy, yy),
        drift=(b_x + xx.diff(X) + xy.diff(Y), b_y + xy.diff(X) + yy.diff(Y)),
        reaction=c.xreplace(zero),
        source=-sign * problem.equation.xreplace(dict.fromkeys(FIELD, sympy.S.Zero)),
        mass=-c.diff(EIGENVALUE),
        robin={i: (a / b, -whole.xreplace(zero) / b) for i, (a, b, whole) in edges.items()},
    )


def is_isotropic(problem: Problem, parts: Linear) -> bool:
    xx, xy, yy = sampled(problem, *parts.conductivity)
    return bool(((xx - yy).abs() + xy.abs() <= 1e-12 * xx.abs()).all())


def is_elliptic(problem: Problem, parts: Linear) -> bool:
    xx, xy, yy = sampled(problem, *parts.conductivity)
    return bool(((xx > 0) & (xx * yy > xy**2)).all())


def symmetric_parts(problem: Problem, key: str, remedy: str) -> Linear:
    """The parts of a problem that has an energy; anything else is refused in the name of `key`."""
    parts = linear_parts(problem)
    if parts is None or not is_elliptic(problem, parts):
        fault = "it is not linear and elliptic"
    elif (
        sampled(problem, *parts.drift).abs().max() * problem.domain.diameter
        > 1e-10 * sampled(problem, parts.conductivity[0]).max()
    ):
        fault = "it has a drift term"
    elif parts.robin and not is_isotropic(problem, parts):
        fault = "u_n is not the natural flux of an anisotropic conductivity"
    else:
        return parts
    raise InputError(f"{key} needs the energy of -div(k*grad(u)) + c*u, and this problem has none: {fault}. {remedy}")


def energy_densities(problem: Problem) -> tuple[Expr, dict[int, Expr]]:
    """The integrands, in the polygon and on each flux edge, whose sum the solution minimises."""
    if problem.energy is not None:
        return problem.energy, {edge: _stated_edge_energy(problem, edge) for edge in problem.fluxes}
    key = "pde.modes" if problem.modes else "pde.loss: ritz"
    parts = symmetric_parts(problem, key, "Rewrite it." if problem.modes else "State pde.energy, or use collocation.")
    xx, xy, yy = parts.conductivity
    inside = (xx * U_X**2 + 2 * xy * U_X * U_Y + yy * U_Y**2 + parts.reaction * U**2) / 2 - parts.source * U
    return inside, {edge: xx * (beta * U**2 / 2 - gamma * U) for edge, (beta, gamma) in parts.robin.items()}


def _stated_edge_energy(problem: Problem, edge: int) -> Expr:
    """With the flux k grad u and u_n = q(u), this is minus the integral of k q over u."""
    assert problem.energy is not None
    formula, k = problem.fluxes[edge].formula, problem.energy.diff(U_X, 2)
    slope, rest = formula.diff(U_N), formula.xreplace({U_N: sympy.S.Zero})
    flux = sympy.expand((problem.energy.diff(U_X) - k * U_X) ** 2 + (problem.energy.diff(U_Y) - k * U_Y) ** 2)
    if flux != 0 or k.has(*FIELD) or slope.has(U, U_N) or not rest.is_polynomial(U):
        raise InputError(
            f"boundary: the flux condition on edge {problem.labels[edge]} has no energy that fits pde.energy. "
            "Use pde.loss=collocation."
        )
    return k * sympy.Poly(rest, U).integrate().as_expr() / slope


def euler_lagrange(energy: Expr) -> Expr:
    return energy.diff(U) - total_derivative(energy.diff(U_X), 0) - total_derivative(energy.diff(U_Y), 1)


def with_viscosity(problem: Problem, viscosity: float) -> Expr:
    """The equation plus -viscosity * width * lap u, scaled and signed as its terms in the gradient are."""
    if viscosity == 0:
        return problem.equation
    if problem.second_order:
        raise InputError(
            f"optimizer: viscosity {viscosity} is for first-order equations, and this is none. Set it to 0."
        )
    equation = problem.at(problem.unknowns).equation
    gradients = [(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)]
    at = [equation.xreplace({U: sympy.S.Zero, U_X: sympy.S(p), U_Y: sympy.S(q)}) for p, q in gradients]
    values = sampled(problem, *at).nan_to_num(0, 0, 0)
    growth = values[1:] - values[0]
    signed, unsigned = float(growth.mean()), float(growth.abs().mean())
    strength = signed if abs(signed) > 1e-9 * unsigned else unsigned  # pure advection has no sign of its own
    return problem.equation - viscosity * problem.domain.width * strength * (SECOND[0] + SECOND[2])


def needs_products(problem: Problem) -> bool:
    """Whether the corner expansions go beyond harmonic terms."""
    return not has_harmonic_corners(problem.equation) or any(flux.formula.has(U) for flux in problem.fluxes.values())


def has_harmonic_corners(equation: Expr) -> bool:
    """Whether the equation has second derivatives alone, with constant coefficients."""
    return not (equation.has(U, U_X, U_Y) or any(equation.diff(symbol).has(X, Y, *FIELD) for symbol in SECOND))


def must_balance(problem: Problem) -> bool:
    """Whether only fluxes are given, for a linear equation with no first derivatives beside those of div `flux`."""
    if not problem.floating or linear_parts(member := problem.at(problem.unknowns)) is None:
        return False
    divergence = total_derivative(member.flux[0], 0) + total_derivative(member.flux[1], 1)
    own, expected = (
        sampled(member, *(part.diff(symbol) / part.diff(SECOND[0]) for symbol in FIELD[1:]))
        for part in (member.equation, divergence)
    )
    return torch.allclose(own, expected, rtol=1e-9, atol=1e-9 / member.domain.diameter)
