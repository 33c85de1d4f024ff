"""Where a formula changes from one smooth expression to another, and which holds at a point."""

from collections.abc import Callable
from functools import lru_cache
from itertools import count

import numpy as np
import sympy
import torch
from sympy import Expr

from tfi_cli.formula.bounds import Enclosure
from tfi_cli.formula.ovals import zeros_of
from tfi_cli.formula.program import of_position
from tfi_cli.formula.regions import Region
from tfi_cli.formula.symbols import ANCHOR, MATERIAL, Least, Magnitude, Step, Where, X, Y
from tfi_cli.geometry.curves import Arc

SWITCHES = (Step, Magnitude, Least)
MOST_INTERVALS, MOST_NESTED = 100_000, 6


def margin(switch: Expr) -> Expr:
    """What is positive on one side of a switch."""
    return switch.args[1] - switch.args[0] if isinstance(switch, Least) else switch.args[0]


def branch(switch: Expr, positive: bool) -> Expr:
    if isinstance(switch, Step):
        return sympy.Integer(int(positive))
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


def is_spatial(switch: Expr) -> bool:
    """Whether position alone decides a switch."""
    return margin(switch).free_symbols <= {X, Y} and not margin(switch).has(Region)


@lru_cache(maxsize=4096)
def is_straight(switch: Expr) -> bool:
    """Whether a switch changes on straight lines only, whichever way those inside it fall."""
    shares = (1 / (k + sympy.Float(0.618)) for k in count(1))

    def blended(part: Expr) -> Expr:
        if not part.has(*SWITCHES):
            return part
        args = list(map(blended, part.args))
        if isinstance(part, Step):
            return next(shares)
        if isinstance(part, Magnitude | Least | Where):
            return sum(next(shares) * arg for arg in args[isinstance(part, Where) :])
        return part.func(*args)

    inner = margin(switch).atoms(*SWITCHES)
    return is_spatial(switch) and all(map(is_straight, inner)) and straight_factors(blended(margin(switch))) is not None


def branches(expression: Expr) -> list[Expr]:
    """What it is for each way in which its switches may fall."""
    if (switch := innermost(expression, is_spatial)) is None:
        return [expression]
    sides = [sympy.S(expression.xreplace({switch: branch(switch, positive)})) for positive in (False, True)]
    return [each for side in sides for each in branches(side)]


@lru_cache(maxsize=4096)
def ovals_of(switch: Expr) -> tuple[Arc, ...] | None:
    """The ellipses on which a switch may change, apart from straight lines. None if it changes on any other curve."""
    if is_straight(switch):
        return ()
    inner = margin(switch).atoms(*SWITCHES)
    if not is_spatial(switch) or len(inner) > MOST_NESTED or not all(map(is_drawn, inner)):
        return None
    factors = [f for each in branches(margin(switch)) for f in sympy.Mul.make_args(each) if straight_factors(f) is None]
    ovals = [zeros_of(factor) for factor in dict.fromkeys(factors)]
    return None if None in ovals else tuple(oval for own in ovals for oval in own or ())


def is_drawn(switch: Expr) -> bool:
    """Whether cells can follow it."""
    return ovals_of(switch) is not None


def innermost(expression: Expr, wanted: Callable[[Expr], bool]) -> Expr | None:
    """A wanted switch whose margin holds no other."""
    for part in sympy.preorder_traversal(expression):
        if isinstance(part, SWITCHES) and not margin(part).has(*SWITCHES) and wanted(part):
            return part
    return None


def anchored(expression: Expr, wanted: Callable[[Expr], bool] = is_drawn) -> Expr:
    """With the wanted switches decided at the point ANCHOR, and the region's number as the symbol MATERIAL.

    In a cell that no interface crosses, and anchored inside it, this is smooth up to the cell's sides and beyond.
    """
    if isinstance(expression, Region):
        return MATERIAL
    if not expression.has(Region, *SWITCHES):
        return expression
    args = [anchored(arg, wanted) for arg in expression.args]
    if not (isinstance(expression, SWITCHES) and wanted(expression)):
        return expression.func(*args)
    positive = Step(margin(expression).xreplace(dict(zip((X, Y), ANCHOR, strict=True))))
    if isinstance(expression, Step):
        return positive
    return Where(positive, args[0], args[1] if isinstance(expression, Least) else -args[0])


def sign_changes(expression: Expr, path: Callable[[np.ndarray], np.ndarray], sag: float = 0.0) -> np.ndarray:
    """The t from 0 to 1 at which an expression in x and y starts or stops being positive along a path.

    Intervals are divided for as long as their bounds leave that open, so two changes cannot hide close together. An
    interval of width w is at most sag w^2 off its chord.
    """
    function, low, width = compiled(expression), np.arange(16 if sag else 1) / 16, 1 / 16 if sag else 1.0
    while width > 1e-15 and 0 < len(low) < MOST_INTERVALS:
        width /= 16
        low = (low[:, None] + width * np.arange(16)).ravel()
        ends, room = path(np.stack([low, low + width])), sag * width**2
        boxes = {axis: (ends[..., i].min(0) - room, ends[..., i].max(0) + room) for i, axis in enumerate((X, Y))}
        least, most = Enclosure(boxes)(expression)
        positive = function(ends) > 0
        changes = positive[0] != positive[1]
        found, low = low[changes], low[changes | ((least <= 0) & (most > 0))]
    return found + width / 2
