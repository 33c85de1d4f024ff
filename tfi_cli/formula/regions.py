"""Constants that differ from region to region, as expressions."""

from collections.abc import Mapping
from functools import lru_cache
from typing import ClassVar

import numpy as np
import sympy
from sympy import Expr, Function, Symbol

from tfi_cli.formula.shapes import Loop, shape_of
from tfi_cli.formula.symbols import X, Y
from tfi_cli.geometry.domain import Domain


class Regional(Function):
    """The number of the last region that holds a point, or 0. Further arguments are the parameters of the outlines."""

    shapes: ClassVar[Mapping[str, Loop]]
    symbols: ClassVar[tuple[Symbol, ...]]

    @classmethod
    def eval(cls, *args: Expr) -> Expr | None:
        if all(arg.is_Number for arg in args):
            return sympy.Integer(int(cls(*args, evaluate=False).number(np.array([args[:2]], dtype=float))[0]))
        return None

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        return sympy.S.Zero

    def outlines(self) -> list[Domain]:
        """Once the parameters are numbers."""
        return _outlines(self)

    def number(self, points: np.ndarray) -> np.ndarray:
        """For points (M, 2)."""
        found = np.zeros(len(points))
        for number, shape in enumerate(self.outlines(), 1):
            found[shape.holds(points)] = number
        return found


class Region(Regional):
    """At (x, y)."""

    elsewhere: ClassVar[type[Regional]]

    @staticmethod
    def of(shapes: Mapping[str, Loop]) -> "Region":
        symbols = tuple(sorted(set().union(*(loop.free_symbols for loop in shapes.values())), key=str))
        # SymPy tells functions apart by their class, so each set of shapes has its own.
        known = {"shapes": dict(shapes), "symbols": symbols}
        return type("Region", (Region,), known | {"elsewhere": type("Regional", (Regional,), known)})(X, Y, *symbols)

    def pinned(self, x: Expr, y: Expr) -> Expr:
        """At one point, whichever piece the formula is used on."""
        return self.elsewhere(x, y, *self.args[2:])


@lru_cache(maxsize=64)
def _outlines(region: Regional) -> list[Domain]:
    values = dict(zip(region.symbols, region.args[2:], strict=True))
    return [shape_of(loop.xreplace(values)) for loop in region.shapes.values()]


class Pick(Function):
    """Of the arguments after the first, the one that it numbers, from 0."""

    @classmethod
    def eval(cls, number: Expr, *choices: Expr) -> Expr | None:
        if number.is_Number:
            return choices[int(number)]
        return choices[0] if len(set(choices)) == 1 else None

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        return Pick(self.args[0], *(choice.diff(symbol) for choice in self.args[1:]))
