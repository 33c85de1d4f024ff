"""What can be prescribed on an edge."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import torch
from sympy import Expr, S
from torch import Tensor

from tfi_cli.formula.program import of_position
from tfi_cli.formula.symbols import BY_NORMAL, EVERY, FIELDS, NORMAL
from tfi_cli.geometry.polygon import Edges, like

EdgeData = dict[int, Callable[[Tensor], Tensor]]
"""For each Dirichlet edge, u as a function of the fraction t along it."""
_compiled = lru_cache(maxsize=256)(of_position)


@dataclass(frozen=True)
class Value:
    """u = `formula`, in x and y."""

    formula: Expr

    def on(self, polygon: Edges, edge: int) -> Callable[[Tensor], Tensor]:
        return lambda t: _compiled(self.formula)(polygon.along(edge, t))


@dataclass(frozen=True)
class Samples:
    """u = the spline through `values` at the ascending `fractions` of the edge.

    It is quintic, if there are samples enough, because the equation sees its second derivative.
    """

    fractions: tuple[float, ...]
    values: tuple[float, ...]

    def part(self, first: float, last: float) -> "Samples":
        """The same spline, for the edge between two fractions of this one."""
        return Samples(tuple((t - first) / (last - first) for t in self.fractions), self.values)

    def on(self, polygon: Edges, edge: int) -> Callable[[Tensor], Tensor]:
        from scipy.interpolate import PPoly, make_interp_spline

        spline = PPoly.from_spline(make_interp_spline(self.fractions, self.values, k=min(5, len(self.values) - 1)))
        proper = np.diff(spline.x) > 0
        starts, coefficients = spline.x[:-1][proper], spline.c[:, proper]

        def evaluate(t: Tensor) -> Tensor:
            piece = (torch.bucketize(t.detach().contiguous(), like(starts, t), right=True) - 1).clamp(min=0)
            offset, value = t - like(starts, t)[piece], torch.zeros_like(t)
            for row in like(coefficients, t):
                value = value * offset + row[piece]
            return value

        return evaluate


@dataclass(frozen=True)
class Given:
    """u = a torch `function` of points (M, 2)."""

    function: Callable[[Tensor], Tensor]

    def on(self, polygon: Edges, edge: int) -> Callable[[Tensor], Tensor]:
        return lambda t: self.function(polygon.along(edge, t.flatten())).view_as(t)


@dataclass(frozen=True)
class Flux:
    """`formula` = 0, in x, y, u and the outward derivative u_n."""

    formula: Expr

    @property
    def residuals(self) -> tuple[Expr]:
        """In the gradient and the NORMAL."""
        return (self.formula.xreplace(BY_NORMAL),)


@dataclass(frozen=True)
class Periodic:
    """The edge is one with another, which is a translation of it."""


@dataclass(frozen=True)
class Mixed:
    """Each of the `formulas` is 0. They hold any fields of a system, their derivatives and the NORMAL."""

    formulas: tuple[Expr, ...]

    def _prescribing(self, field: int) -> Expr | None:
        symbol = FIELDS[field].value
        alone = (own for own in self.formulas if own.free_symbols & {*EVERY, *NORMAL} == {symbol})
        return next((own for own in alone if not own.diff(symbol).has(symbol)), None)

    def value_of(self, field: int) -> Expr | None:
        """What one of them prescribes."""
        formula, symbol = self._prescribing(field), FIELDS[field].value
        return None if formula is None else -formula.xreplace({symbol: S.Zero}) / formula.diff(symbol)

    @cached_property
    def residuals(self) -> tuple[Expr, ...]:
        """Those that prescribe no value."""
        values = list(map(self._prescribing, range(len(FIELDS))))
        return tuple(own for own in self.formulas if own not in values)


Condition = Value | Samples | Given | Flux | Periodic | Mixed


def formulas_of(condition: Condition) -> tuple[Expr, ...]:
    return (condition.formula,) if isinstance(condition, Value | Flux) else getattr(condition, "formulas", ())


def rewritten(condition: Condition, change: Callable[[Expr], Expr]) -> Condition:
    if isinstance(condition, Value | Flux):
        return type(condition)(change(condition.formula))
    return Mixed(tuple(map(change, condition.formulas))) if isinstance(condition, Mixed) else condition
