"""What can be prescribed on an edge."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from sympy import Expr
from torch import Tensor

from tfi_cli.formula.program import of_position
from tfi_cli.formula.symbols import NORMAL, U_N, U_X, U_Y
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
    def residual(self) -> Expr:
        """In the gradient and the NORMAL."""
        return self.formula.xreplace({U_N: NORMAL[0] * U_X + NORMAL[1] * U_Y})


@dataclass(frozen=True)
class Periodic:
    """The edge is one with another, which is a translation of it."""


Condition = Value | Samples | Given | Flux | Periodic
