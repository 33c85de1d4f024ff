"""Constants that differ from region to region, as expressions."""

from collections.abc import Mapping
from functools import lru_cache
from typing import ClassVar

import numpy as np
import shapely
import sympy
from sympy import Expr, Function, Symbol

from tfi_cli.formula.symbols import X, Y

Vertices = tuple[tuple[Expr, Expr], ...]


class Region(Function):
    """The number of the last region that holds (x, y), or 0. Further arguments are the parameters of the outlines."""

    shapes: ClassVar[Mapping[str, Vertices]]
    symbols: ClassVar[tuple[Symbol, ...]]

    @staticmethod
    def of(shapes: Mapping[str, Vertices]) -> "Region":
        parts = [part for vertices in shapes.values() for vertex in vertices for part in vertex]
        symbols = tuple(sorted(set().union(*(part.free_symbols for part in parts)), key=str))
        # SymPy tells functions apart by their class, so each set of shapes has its own.
        return type("Region", (Region,), {"shapes": dict(shapes), "symbols": symbols})(X, Y, *symbols)

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        return sympy.S.Zero

    def outlines(self) -> list[np.ndarray]:
        """Once the parameters are numbers."""
        return _outlines(self)[0]

    def number(self, points: np.ndarray) -> np.ndarray:
        """For points (M, 2)."""
        found = np.zeros(len(points))
        for number, shape in enumerate(_outlines(self)[1], 1):
            found[shapely.intersects_xy(shape, *points.T)] = number
        return found


@lru_cache(maxsize=64)
def _outlines(region: Region) -> tuple[list[np.ndarray], list[shapely.Polygon]]:
    values = dict(zip(region.symbols, region.args[2:], strict=True))
    loops = [
        np.array([[float(part.xreplace(values)) for part in vertex] for vertex in vertices])
        for vertices in region.shapes.values()
    ]
    shapes = [shapely.Polygon(loop) for loop in loops]
    shapely.prepare(shapes)
    return loops, shapes


class Pick(Function):
    """Of the arguments after the first, the one that it numbers, from 0."""

    @classmethod
    def eval(cls, number: Expr, *choices: Expr) -> Expr | None:
        if number.is_Number:
            return choices[int(number)]
        return choices[0] if len(set(choices)) == 1 else None

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        return Pick(self.args[0], *(choice.diff(symbol) for choice in self.args[1:]))
