"""Point sources. u is a smooth rest plus their fundamental solutions, so that only the rest is solved for."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from math import pi
from typing import NamedTuple

import sympy
import torch
from sympy import Expr, Symbol
from torch import Tensor

from tfi_cli.errors import InputError
from tfi_cli.formula.program import Program
from tfi_cli.formula.regions import Region
from tfi_cli.formula.symbols import EIGENVALUE, FIELD, SECOND, Delta, X, Y
from tfi_cli.jet import Order


class Source(NamedTuple):
    """The equation holds the further term `strength` delta(x - `x`, y - `y`)."""

    strength: Expr
    x: Expr
    y: Expr

    @property
    def is_fixed(self) -> bool:
        return bool(self.x.is_Number and self.y.is_Number)

    def xreplace(self, values: Mapping[Symbol, Expr]) -> "Source":
        return Source(*(sympy.sympify(part.xreplace(values)) for part in self))


def _at(expression: Expr, x: Expr, y: Expr) -> Expr:
    """With a region's number kept as a function, since the place may be an unknown."""
    regions = {region: region.pinned(x, y) for region in expression.atoms(Region)}
    return sympy.sympify(expression.xreplace(regions | {X: x, Y: y}))


def without_sources(equation: Expr, key: str) -> tuple[Expr, tuple[Source, ...]]:
    marks, sources = {delta: sympy.Dummy() for delta in sorted(equation.atoms(Delta), key=str)}, []
    marked = equation.xreplace(marks)
    for delta, mark in marks.items():
        (a, b), (c, d) = ([sympy.S(arg.diff(axis)) for axis in (X, Y)] for arg in delta.args)
        if delta.has(*FIELD) or any(part.has(X, Y) for part in (a, b, c, d)) or (size := a * d - b * c).is_zero:
            raise InputError(f"{key}: delta{delta.args} marks no point. Write it as in delta(x - 0.3, y - 0.6).")
        first, second = (arg.xreplace({X: sympy.S.Zero, Y: sympy.S.Zero}) for arg in delta.args)
        x, y = (b * second - d * first) / size, (c * first - a * second) / size
        if (factor := marked.diff(mark)).has(*marks.values(), *FIELD, EIGENVALUE):
            raise InputError(f"{key}: delta is multiplied by u or stands in a function. Write it as q*delta(...).")
        sources.append(Source(_at(factor, x, y) / sympy.sqrt(size**2), x, y))
    rest = marked.xreplace(dict.fromkeys(marks.values(), sympy.S.Zero))
    if sources and (not rest.has(*SECOND) or any(rest.diff(symbol).has(*FIELD) for symbol in SECOND)):
        raise InputError(
            f"{key}: delta needs second derivatives whose coefficients do not depend on u. "
            "Spread the source over a small region instead."
        )
    return rest, tuple(sources)


def fundamental_solution(equation: Expr, sources: Sequence[Source], length: float) -> Expr:
    """Of the principal part, frozen at each source. Each is 0 at the distance `length`."""
    total = sympy.S.Zero
    for strength, x, y in sources:
        xx, xy, yy = (_at(equation.diff(symbol), x, y) for symbol in SECOND)
        mean = (xx + yy) / 2
        a, b, c = (sympy.S.One, sympy.S.Zero, sympy.S.One) if (xx, xy) == (yy, 0) else (xx / mean, xy / mean, yy / mean)
        square = (c * (X - x) ** 2 - b * (X - x) * (Y - y) + a * (Y - y) ** 2) / length**2
        total -= strength / (4 * pi * mean * sympy.sqrt(a * c - b**2 / 4)) * sympy.log(square)
    return total


def shifted_by(known: Expr) -> dict[Expr, Expr]:
    """What turns a formula in u into one in the rest u - `known`."""
    orders = [(), (X,), (Y,), (X, X), (X, Y), (Y, Y)]
    return {symbol: symbol + (known.diff(*by) if by else known) for symbol, by in zip(FIELD, orders, strict=True)}


@lru_cache(maxsize=64)
def _channels(known: Expr, order: Order) -> Program:
    u, by_x, by_y, xx, xy, yy = (shifted - symbol for symbol, shifted in shifted_by(known).items())
    return Program([u, by_x, by_y, xx + yy, xx, xy][:order], [X, Y])


def jets_of(known: Expr, points: Tensor, order: Order) -> Tensor:
    """(channels, M), for an expression in x and y."""
    if known.is_zero:
        return points.new_zeros(order, len(points))
    return torch.stack(_channels(known, order)(*points.T))
