"""The words that turn a field into a number: integral, mean, maximum, minimum and at."""

import ast
from collections.abc import Collection, Mapping

import sympy
from sympy import Expr, Function, Symbol

from tfi_cli.errors import brief, suggest
from tfi_cli.formula.parse import Parser, Value
from tfi_cli.formula.symbols import EVERY, NORMAL, X, Y

DOMAIN, BOUNDARY = "the domain", "the boundary"  # no formula can name a place so
_PREFIX = "on "
LOCAL = (X, Y, *EVERY, *NORMAL)
"""What has a value only at a point."""


class Measure(Function):
    """A number that is taken from a `formula` in a `place`: a region, a named boundary, a line, DOMAIN or BOUNDARY."""

    @classmethod
    def of(cls, formula: Expr, place: str = DOMAIN, *point: Expr) -> "Measure":
        return cls(formula, Symbol(_PREFIX + place), *point)

    @property
    def formula(self) -> Expr:
        return self.args[0]

    @property
    def place(self) -> str:
        return str(self.args[1].name.removeprefix(_PREFIX))

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        return sympy.S.Zero if symbol in LOCAL else super()._eval_derivative(symbol)


class Integral(Measure):
    """Over an area, or along a length."""


class Mean(Measure):
    """The integral, divided by the area or the length."""


class Maximum(Measure):
    """The least upper bound."""


class Minimum(Measure):
    """The greatest lower bound."""


class At(Measure):
    """The value at the point that the last two arguments give."""


_WORDS = {kind.__name__.lower(): kind for kind in (Integral, Mean, Maximum, Minimum, At)}


def outside_measures(expression: Expr) -> Expr:
    """With a plain symbol for each measure."""
    return expression.xreplace({measure: Symbol(f"measure {i}") for i, measure in enumerate(expression.atoms(Measure))})


class MeasureParser(Parser):
    """Also knows the measures, over the `areas` and the `curves` that have names. An interval has a `height`."""

    def __init__(
        self,
        key: str,
        names: Mapping[str, Expr],
        areas: Collection[str],
        curves: Collection[str],
        height: float | None = None,
    ) -> None:
        super().__init__(key, names)
        self.height = height
        self.areas = {DOMAIN, *areas}
        self.places = {"boundary": BOUNDARY} | {name: name for name in (*areas, *curves)}

    def side(self, text: str, vectors: bool = False) -> Expr:
        found = super().side(text)
        if outside_measures(found).has(*LOCAL):
            self.refuse("varies from point to point", "Put it in integral, mean, maximum, minimum or at.")
        return found

    def call(self, name: str, nodes: list[ast.expr], depth: int) -> Value:
        if name not in _WORDS:
            if name in ("min", "max") and (len(nodes) == 1 or self._is_place(nodes[-1] if nodes else None)):
                self.refuse(f"calls {name}, which compares numbers", f"Write {name}imum(...).")
            if name not in self.names and (near := suggest(name, _WORDS)).startswith("Did") and len(name) > 4:
                self.refuse(f"calls {name}, which is not a function", near)
            return super().call(name, nodes, depth)
        axes = "" if name != "at" else "x" if self.height else "xy"
        count, usage = 1 + len(axes), ", ".join([f"{name}(formula", *axes])
        if len(nodes) not in (count, count + 1):
            self.refuse(f"gives {name} {len(nodes)} argument(s)", f"Write {usage}) or {usage}, where).")
        formula, *point = (self.scalar(node, depth) for node in nodes[:count])
        if any(outside_measures(part).has(*LOCAL) for part in point):
            self.refuse("has a point that is not fixed", "Give two numbers, as in at(u, 0.5, 0.5).")
        has_normal = outside_measures(formula).has(*NORMAL)
        place = self._place(nodes[count]) if nodes[count:] else BOUNDARY if point and has_normal else DOMAIN
        if has_normal and place in self.areas:
            self.refuse("uses the normal away from a boundary", f"Name one, as in {usage}, boundary).")
        measure = _WORDS[name].of(formula, place, *point, *[sympy.S.Zero] * (len(point) == 1))
        return measure / self.height if self.height and name == "integral" else measure

    def _is_place(self, node: ast.expr | None) -> bool:
        return isinstance(node, ast.Name) and node.id in self.places and node.id not in self.names

    def _place(self, node: ast.expr) -> str:
        if (name := ast.unparse(node)) not in self.places:
            remedy = "Name the edge under geometry.names." if name.isdecimal() else suggest(name, self.places)
            self.refuse(f"is taken over {brief(name)}, which is no region, named boundary or line", remedy)
        return self.places[name]
