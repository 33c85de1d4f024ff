"""A table of samples, as a function of x and y in formulas."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import sympy
import torch
from sympy import Expr, Function
from torch import Tensor

from tfi_cli.formula.interpolants import Interpolant, Orders
from tfi_cli.formula.symbols import X, Y


@dataclass(frozen=True, eq=False)
class Sampled:
    """The `values` (N,) at `nodes` (N, 2), which are sorted by x, and the `interpolant` through them.

    Each node stands for a square of side `spacings`. `surprises` tell how far its value departs from its neighbours'.
    Between the nodes the function is open to `doubt`, relative to the largest value.
    """

    name: str
    nodes: np.ndarray
    values: np.ndarray
    interpolant: Interpolant
    spacings: np.ndarray
    surprises: np.ndarray
    doubt: float
    _classes: dict[Orders, type] = field(default_factory=dict)

    def function(self, orders: Orders = (0, 0)) -> type:
        """SymPy tells functions apart by their class, so each derivative of each table has its own."""
        if orders not in self._classes:
            label = f"{self.name}_{'x' * orders[0]}{'y' * orders[1]}" if any(orders) else self.name
            self._classes[orders] = type(f"table {label}", (Tabulated,), {"table": self, "orders": orders})
        return self._classes[orders]

    @property
    def expression(self) -> Expr:
        return self.function()(X, Y)

    @cached_property
    def abscissas(self) -> np.ndarray:
        return np.ascontiguousarray(self.nodes[:, 0])


def worthwhile_tolerance(tables: Iterable[Sampled]) -> float:
    """Resolving the wiggles of a spline far below its own doubt takes long, and tells nothing."""
    return min(1e-4, float(f"{max((table.doubt for table in tables), default=0) / 10:.0e}"))


class Tabulated(Function):
    """The derivative of a `table` that has these `orders`."""

    table: ClassVar[Sampled]
    orders: ClassVar[Orders]

    @classmethod
    def eval(cls, x: Expr, y: Expr) -> Expr | None:
        return sympy.Float(float(cls.at(float(x), float(y)))) if x.is_Number and y.is_Number else None

    @classmethod
    def derivative(cls, axis: int) -> Any:
        return cls.table.function((cls.orders[0] + 1 - axis, cls.orders[1] + axis))

    def fdiff(self, argindex: int = 1) -> Expr:
        return self.derivative(argindex - 1)(*self.args)

    def _sympystr(self, printer: object) -> str:
        return type(self).__name__.removeprefix("table ")

    @classmethod
    def at(cls, x: Any, y: Any) -> np.ndarray:
        points = np.stack(np.broadcast_arrays(x, y), axis=-1).astype(float)
        return cls.table.interpolant(points.reshape(-1, 2), cls.orders).reshape(points.shape[:-1])

    @classmethod
    def on_tensors(cls, x: Tensor, y: Tensor) -> Tensor:
        return _Differentiable.apply(cls, *torch.broadcast_tensors(x, y))

    @classmethod
    def bounds(cls, x: tuple[Any, Any], y: tuple[Any, Any]) -> tuple[np.ndarray, np.ndarray]:
        """On boxes, from their corners and the nodes in or beside them. A spline may swing a little further."""
        table, shape = cls.table, np.broadcast(*x, *y).shape
        left, right, bottom, top = (side.ravel() for side in np.broadcast_arrays(*x, *y))
        places = np.ravel([a + 1j * b for a in (left, right) for b in (bottom, top)])
        distinct, which = np.unique(places, return_inverse=True)
        corners = cls.at(distinct.real, distinct.imag)[which].reshape(4, -1)  # neighbours share theirs
        low, high = corners.min(axis=0), corners.max(axis=0)
        margins = np.minimum(np.maximum(right - left, top - bottom), table.spacings.mean() / 2)
        firsts, lasts = np.searchsorted(table.abscissas, [left - margins, right + margins])
        for i in np.flatnonzero(lasts > firsts) if cls.orders == (0, 0) else ():
            rows = slice(firsts[i], lasts[i])
            near = np.abs(table.nodes[rows, 1] - (bottom[i] + top[i]) / 2) <= (top[i] - bottom[i]) / 2 + margins[i]
            values = table.values[rows][near]
            low[i], high[i] = values.min(initial=low[i]), values.max(initial=high[i])
        return low.reshape(shape), high.reshape(shape)


class _Differentiable(torch.autograd.Function):
    """To any order, since each derivative is a table too."""

    @staticmethod
    def forward(context: Any, function: Any, x: Tensor, y: Tensor) -> Tensor:
        context.function = function
        context.save_for_backward(x, y)
        return x.new_tensor(function.at(x.detach().cpu().numpy(), y.detach().cpu().numpy()))

    @staticmethod
    def backward(context: Any, *cotangents: Tensor) -> tuple[Tensor | None, ...]:
        slopes = (context.function.derivative(axis).on_tensors(*context.saved_tensors) for axis in (0, 1))
        return None, *(cotangents[0] * slope for slope in slopes)
