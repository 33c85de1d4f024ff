"""Where a formula changes from one smooth expression to another, and which holds at a point."""

from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np
import sympy
import torch
from sympy import Expr

from tfi_cli.formula.bounds import Enclosure
from tfi_cli.formula.program import of_position
from tfi_cli.formula.symbols import Least, Magnitude, Region, Step, X, Y

SWITCHES = (Step, Magnitude, Least)
MOST_INTERVALS = 100_000
Values = Mapping[Expr, Expr]


def margin(switch: Expr) -> Expr:
    """What is positive on one side of a switch."""
    return switch.args[1] - switch.args[0] if isinstance(switch, Least) else switch.args[0]


def branch(switch: Expr, positive: bool) -> Expr:
    if isinstance(switch, Step):
        return sympy.Integer(positive)
    return switch.args[not positive] if isinstance(switch, Least) else switch.args[0] * (1 if positive else -1)


def can_jump(expression: Expr) -> bool:
    """In space."""
    return any(part.has(X, Y) for part in expression.atoms(Step, Region))


@lru_cache(maxsize=4096)
def compiled(expression: Expr) -> Callable[[np.ndarray], np.ndarray]:
    function = of_position(expression)
    return lambda points: function(torch.tensor(points, dtype=torch.float64)).numpy()


@lru_cache(maxsize=4096)
def slopes_of(expression: Expr) -> tuple[float, float] | None:
    """The gradient of an affine function of x and y; None for any other."""
    if not expression.free_symbols <= {X, Y} or expression.has(*SWITCHES, Region):
        return None
    a, b = expression.diff(X), expression.diff(Y)
    return (float(a), float(b)) if a.is_Number and b.is_Number else None


def straight_factors(expression: Expr) -> list[Expr] | None:
    """Factors that are affine, or in x or y alone, and so change sign on straight lines. None if there are others."""
    if slopes_of(expression) or expression.free_symbols in ({X}, {Y}, set()):
        return [expression] if expression.free_symbols else []
    if not expression.is_Mul:
        return None
    found = [straight_factors(factor) for factor in expression.args]
    return None if None in found else [factor for factors in found for factor in factors or []]


def sign_changes(expression: Expr, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The fractions of a segment at which an expression in x and y starts or stops being positive.

    Intervals are divided for as long as their bounds leave that open, so two changes cannot hide close together.
    """
    function, low, width = compiled(expression), np.zeros(1), 1.0
    while width > 1e-17 and 0 < len(low) < MOST_INTERVALS:
        width /= 16
        low = (low[:, None] + width * np.arange(16)).ravel()
        ends = start + np.stack([low, low + width])[..., None] * (end - start)
        least, most = Enclosure({axis: (ends[..., i].min(0), ends[..., i].max(0)) for i, axis in enumerate((X, Y))})(expression)
        positive = function(ends) > 0
        changes = positive[0] != positive[1]
        found, low = low[changes], low[changes | ((least <= 0) & (most > 0))]
    return found + width / 2


@lru_cache(maxsize=4096)
def innermost(expression: Expr) -> tuple[Expr, ...]:
    switches = sorted(expression.atoms(*SWITCHES), key=sympy.default_sort_key)
    return tuple(switch for switch in switches if not any(arg.has(*SWITCHES) for arg in switch.args))


@lru_cache(maxsize=4096)
def _replaced(expression: Expr, pairs: tuple[tuple[Expr, Expr], ...]) -> Expr:
    return expression.xreplace(dict(pairs))


@lru_cache(maxsize=256)
def _regions(expression: Expr) -> tuple[Expr, ...]:
    return tuple(expression.atoms(Region))


def in_region(expression: Expr, point: np.ndarray) -> Expr:
    """With the constants of the region that holds a point."""
    return _replaced(expression, tuple((r, sympy.Integer(int(compiled(r)(point)))) for r in _regions(expression)))


def settled(expression: Expr, side: Callable[[Expr], bool | None], values: Values | None = None) -> Expr:
    """With each switch in x and y replaced by its branch, from the inside out.

    `side` tells from a switch's margin whether that is positive, or gives None to leave the switch as it is. `values`
    stand in for the symbols other than x and y while that is decided.
    """
    while True:
        margins = {switch: margin(switch).xreplace(values or {}) for switch in innermost(expression)}
        sides = {switch: side(value) for switch, value in margins.items() if value.free_symbols <= {X, Y}}
        if not (pairs := tuple((s, branch(s, positive)) for s, positive in sides.items() if positive is not None)):
            return expression
        expression = _replaced(expression, pairs)
