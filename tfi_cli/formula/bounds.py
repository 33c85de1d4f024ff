"""Interval arithmetic: what an expression can be anywhere in a box, which no set of samples can tell.

Rounding is not directed, so a bound may be short by a few units in its last place.
"""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from sympy import Expr

from tfi_cli.formula.program import real
from tfi_cli.formula.tabulated import Tabulated

Bounds = tuple[Any, Any]
"""The least and the greatest value, as arrays or numbers."""
WHOLE_LINE = (-np.inf, np.inf)


def _either(condition: Any, a: Bounds, b: Bounds) -> Bounds:
    return np.where(condition, a[0], b[0]), np.where(condition, a[1], b[1])


def _product(a: Bounds, b: Bounds) -> Bounds:
    corners = [p * q for p in a for q in b]  # fmin and fmax pass over 0 * inf
    return reduce(np.fmin, corners), reduce(np.fmax, corners)


def _size(a: Bounds) -> Bounds:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _rising(function: Callable[[Any], Any], low: float = -np.inf, high: float = np.inf) -> Callable[[Bounds], Bounds]:
    return lambda a: (function(np.clip(a[0], low, high)), function(np.clip(a[1], low, high)))


def _power(base: Bounds, exponent: float) -> Bounds:
    if exponent < 0:
        low, high = _power(base, -exponent)
        return _either((low < 0) & (high >= 0), WHOLE_LINE, (1 / high, 1 / (low + 0.0)))
    if exponent % 2 == 0:
        base = _size(base)
    return _rising(lambda a: a**exponent, -np.inf if exponent % 1 == 0 else 0)(base)


def _holds(a: Bounds, phase: float, period: float) -> Any:
    return np.floor((a[1] - phase) / period) > np.floor((a[0] - phase) / period)


def _cosine(a: Bounds) -> Bounds:
    ends = np.cos(a[0]), np.cos(a[1])
    low = np.where(_holds(a, np.pi, 2 * np.pi), -1.0, np.minimum(*ends))
    return low, np.where(_holds(a, 0, 2 * np.pi), 1.0, np.maximum(*ends))


def _angle(y: Bounds, x: Bounds) -> Bounds:
    corners = [np.arctan2(p, q) for p in y for q in x]
    across_the_cut = (x[0] < 0) & (y[0] < 0) & (y[1] >= 0)
    return _either(across_the_cut, (-np.pi, np.pi), (reduce(np.minimum, corners), reduce(np.maximum, corners)))


def _where(condition: Bounds, a: Bounds, b: Bounds) -> Bounds:
    both = np.minimum(a[0], b[0]), np.maximum(a[1], b[1])
    return _either(condition[0] > 0, a, _either(condition[1] > 0, both, b))


_RULES: dict[str, Callable[..., Bounds]] = {
    "Add": lambda *terms: (sum(term[0] for term in terms), sum(term[1] for term in terms)),
    "Mul": lambda *factors: reduce(_product, factors),
    "Pow": lambda base, exponent: _RULES["exp"](_product(_RULES["log"](base), exponent)),
    "sin": lambda a: _cosine((a[0] - np.pi / 2, a[1] - np.pi / 2)),
    "cos": _cosine,
    "tan": lambda a: _either(_holds(a, np.pi / 2, np.pi), WHOLE_LINE, _rising(np.tan)(a)),
    "asin": _rising(np.arcsin, -1, 1),
    "acos": lambda a: _rising(np.arccos, -1, 1)(a)[::-1],
    "atan": _rising(np.arctan),
    "sinh": _rising(np.sinh),
    "cosh": lambda a: _rising(np.cosh)(_size(a)),
    "tanh": _rising(np.tanh),
    "asinh": _rising(np.arcsinh),
    "acosh": _rising(np.arccosh, 1),
    "atanh": _rising(np.arctanh, -1, 1),
    "exp": _rising(np.exp),
    "log": _rising(np.log, 0),
    "erf": _rising(np.vectorize(math.erf, otypes=[float])),
    "Step": _rising(lambda a: (a > 0) * 1.0),
    "Where": _where,
    "Magnitude": _size,
    "Least": lambda a, b: (np.minimum(a[0], b[0]), np.minimum(a[1], b[1])),
    "Angle": _angle,
    "Pick": lambda number, *choices: choices[int(number[0])],  # the number must be known
}


@lru_cache(maxsize=2**16)
def _is_constant(expression: Expr) -> bool:
    return not expression.free_symbols


class Enclosure:
    """Bounds of expressions, given those of their symbols or of any larger parts."""

    def __init__(self, known: Mapping[Expr, Bounds]) -> None:
        self.known = dict(known)

    def __call__(self, expression: Expr) -> Bounds:
        if expression not in self.known:
            low: Any
            high: Any
            with np.errstate(all="ignore"):
                if _is_constant(expression):
                    low = high = np.float64(real(expression))
                elif expression.is_Pow and expression.exp.is_Number:
                    low, high = _power(self(expression.base), float(expression.exp))
                elif isinstance(expression, Tabulated):
                    low, high = expression.bounds(*map(self, expression.args))
                else:
                    low, high = _RULES[type(expression).__name__](*map(self, expression.args))
            self.known[expression] = np.fmax(low, -np.inf), np.fmin(high, np.inf)  # NaN allows anything
        return self.known[expression]
