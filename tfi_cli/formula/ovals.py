"""Conditions that change on a circle or an ellipse, as x^2 + y^2 < 1 and norm([x - 1, y]) < 2 do."""

from functools import lru_cache

import numpy as np
import sympy
from sympy import Expr

from tfi_cli.formula.symbols import X, Y
from tfi_cli.geometry.curves import Arc


def _squared(expression: Expr) -> Expr:
    """For a root plus a number, what has the same zeros without the root."""
    level, rest = expression.as_independent(X, Y, as_Add=True)
    factor, root = rest.as_independent(X, Y, as_Add=False)
    if root.is_Pow and root.exp.is_Number and not root.exp.is_Integer:
        return root.base - (-level / factor) ** (1 / root.exp) if level * factor < 0 else X**2 + Y**2 + 1
    return expression


@lru_cache(maxsize=4096)
def zeros_of(expression: Expr) -> tuple[Arc, ...] | None:
    """The ellipse, if any, on which an expression in x and y changes its sign. None if it does on another curve."""
    if expression.free_symbols != {X, Y} or not (quadratic := _squared(expression)).is_polynomial(X, Y):
        return None
    second = [quadratic.diff(a, b) for a in (X, Y) for b in (X, Y)]
    if not all(part.is_Number for part in second):
        return None
    matrix, centre = np.array(second, dtype=float).reshape(2, 2) / 2, np.zeros(2)
    if np.linalg.det(matrix) <= 1e-12 * np.trace(matrix) ** 2:
        return None

    def at_centre(part: Expr) -> float:
        return float(part.xreplace({X: sympy.Float(centre[0]), Y: sympy.Float(centre[1])}))

    for _ in range(2):  # the second step removes the rounding of the first
        centre -= np.linalg.solve(2 * matrix, [at_centre(quadratic.diff(axis)) for axis in (X, Y)])
    sizes, axes = np.linalg.eigh(matrix)
    if (squares := -at_centre(quadratic) / sizes).min() <= 0:
        return ()
    return (Arc(centre, np.sqrt(squares)[:, None] * axes.T),)
