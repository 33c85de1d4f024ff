"""Pointwise expressions in u and its derivatives, compiled together with their linearisation."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy
import torch
from sympy import Expr, Symbol
from torch import Tensor

from tfi_cli.formula.program import Program, hoist
from tfi_cli.formula.symbols import FIELDS, PLACE, X
from tfi_cli.geometry.polygon import like
from tfi_cli.jet import DERIVATIVES, Order


def vanishes(expression: Expr) -> bool:
    """Whether an expression is identically 0, as far as a cheap expansion can tell."""
    return bool(expression == 0 or (sympy.count_ops(expression) < 400 and sympy.expand_mul(expression) == 0))


def in_channels(expression: Expr) -> Expr:
    """Write u_yy as lap u - u_xx, and drop u_xx if it cancels, so that jets need not carry the Hessian."""
    for field in (field for field in FIELDS if expression.has(field.xx, field.yy)):
        expression = expression.xreplace({field.yy: field.lap - field.xx})
        expression = (
            expression.xreplace({field.xx: sympy.S.Zero}) if vanishes(expression.diff(field.xx)) else expression
        )
    return expression


def channels_in(expression: Expr) -> list[tuple[int, int]]:
    """The field and the channel of each symbol of a jet that it holds."""
    held = expression.free_symbols
    return [(j, i) for j, field in enumerate(FIELDS) for i, symbol in enumerate(field.channels) if symbol in held]


def orders_needed(*expressions: Expr) -> dict[int, Order]:
    """For each field that they hold, in channels, the order of its jet."""
    pairs = sorted({pair for expression in expressions for pair in channels_in(expression)})
    return {j: Order.covering([i]) for j, i in pairs}


def channels_of(orders: Mapping[int, Order]) -> list[Symbol]:
    return [symbol for j, order in orders.items() for symbol in FIELDS[j].channels[:order]]


class Linearisation(NamedTuple):
    value: Tensor  # (M,)
    slopes: Tensor  # (k, M), by each channel that the form uses
    by_unknowns: Tensor | None  # (unknowns, M)


class Form:
    """F(x, y, u, derivatives of u, unknowns). What depends on position alone is tabulated once."""

    def __init__(self, expression: Expr, unknowns: tuple[str, ...]) -> None:
        expression = in_channels(expression)
        pairs = channels_in(expression) or [(0, 0)]
        self.fields, self.channels = [j for j, _ in pairs], [i for _, i in pairs]
        self.order = Order.covering(self.channels)
        field = [FIELDS[j].channels[i] for j, i in pairs]
        varying = [*field, *map(Symbol, unknowns)]
        slopes = [expression.diff(symbol) for symbol in varying]
        self.linear = not any(slope.has(*varying) for slope in slopes)
        outputs, self.fixed = hoist([expression, *slopes], varying)
        self._tabulate = Program([X, *self.fixed], PLACE)
        self._evaluate, self._value = (Program(own, [*varying, *self.fixed.values()]) for own in (outputs, outputs[:1]))

    def places(self, order: int) -> list[int]:
        """Of its channels, among the stacked jets of all fields."""
        return [j * order + i for j, i in zip(self.fields, self.channels, strict=True)]

    def table(self, points: Tensor, observed: Tensor | None = None, normals: np.ndarray | None = None) -> Tensor:
        """(parts, M), for points (M, 2) with their observed values and their normals."""
        x, y = points.T
        normal = [x, x] if normals is None else like(normals, points).expand(len(x), 2).T
        return self.table_of([x, y, x if observed is None else observed, x, x, x, *normal])

    def table_of(self, place: Sequence[Tensor]) -> Tensor:
        """The same from a value (M,) for each symbol of PLACE."""
        return torch.stack(self._tabulate(*place))[1:]

    def __call__(self, u: Tensor, unknowns: Tensor, table: Tensor) -> Linearisation:
        """`u` (k, M) holds the form's channels."""
        value, *rest = self._evaluate(*u.unbind(), *unknowns.unbind(), *table.unbind())
        slopes = torch.stack(rest)
        if not self.linear:
            slopes = slopes.nan_to_num_(0, 0, 0)  # norm(grad(u)) has no slope where the gradient is 0
        return Linearisation(value, slopes[: len(u)], slopes[len(u) :] if len(unknowns) else None)

    def value(self, u: Tensor, unknowns: Sequence[Tensor], table: Tensor) -> Tensor:
        """Without the slopes."""
        return self._value(*u.unbind(), *unknowns, *table.unbind())[0]

    def magnitude(self, slopes: Tensor, length: float) -> Tensor:
        """How much F changes (M,) if u changes by 1 over `length`. F / magnitude is in the units of u."""
        size = like([length ** -DERIVATIVES[i] for i in self.channels], slopes) @ slopes.abs()
        typical = size.mean()
        return size.clamp(min=1e-6 * typical) if typical > 0 else torch.ones_like(size)


@lru_cache(maxsize=256)
def compile_form(expression: Expr, unknowns: tuple[str, ...] = ()) -> Form:
    return Form(expression, unknowns)
