"""Axisymmetric equations. As people type them, with u_x/x, they become div(x k grad u), which has no pole."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import sympy
import torch
from sympy import Expr, Symbol

from tfi_cli.formula.program import Program
from tfi_cli.formula.symbols import SECOND, U_X, U_Y, X, Y

Vector = tuple[Expr, Expr]


class Revolved(NamedTuple):
    """The `radius` is x or y. The equation still lacks the `factor`, and its flux the `weight`: each it or 1."""

    radius: Symbol
    factor: Expr
    weight: Expr

    def applied(self, equation: Expr, flux: Vector) -> tuple[Expr, Vector]:
        return _times(equation, self.factor, self.radius), (self.weight * flux[0], self.weight * flux[1])


def _times(expression: Expr, factor: Expr, radius: Symbol) -> Expr:
    """Multiplied out as far as that cancels a power of 1 / radius."""

    def has_pole(part: Expr) -> bool:
        return any(power.base == radius and power.exp.is_negative for power in part.atoms(sympy.Pow))

    if expression.is_Add and has_pole(expression):
        return sympy.Add(*(_times(term, factor, radius) for term in expression.args))
    for i, part in enumerate(expression.args if expression.is_Mul else ()):
        if part.is_Add and has_pole(part):
            return sympy.Mul(*expression.args[:i], _times(part, factor, radius), *expression.args[i + 1 :])
    return expression * factor


def revolved(equation: Expr, flux: Vector, points: np.ndarray, numbers: Mapping[str, float]) -> Revolved | None:
    """None for a plane equation. It is tried at `points` of the domain, with these `numbers` for its names."""

    def values(at: np.ndarray, *formulas: Expr) -> np.ndarray:
        symbols = sorted(set().union(*(formula.free_symbols for formula in formulas)) - {X, Y}, key=str)
        given = torch.tensor([numbers.get(str(s)) or 0.37 + i / 10 for i, s in enumerate(symbols)], dtype=torch.float64)
        return torch.stack(Program(formulas, [X, Y, *symbols])(*torch.tensor(at).T, *given)).numpy()

    for axis, (radius, slope, second) in enumerate([(X, U_X, SECOND[0]), (Y, U_Y, SECOND[2])]):
        # Close to the axis, the pole outweighs any other drift.
        close, stiffness = points * np.where(np.arange(2) == axis, 1e-9, 1), equation.diff(second)
        drift, own = values(close, equation.diff(slope) * radius, stiffness)
        if not ((points[:, axis] > 0).all() and own.all() and np.allclose(drift, own, 1e-4, 0)):
            continue
        formulas = stiffness, flux[axis].diff(slope)
        with np.errstate(all="ignore"):
            growths = values(close * (1 + np.eye(2)[axis]), *formulas) / values(close, *formulas)
        return Revolved(radius, *(sympy.S.One if (growth > 1.5).all() else radius for growth in growths))
    return None
