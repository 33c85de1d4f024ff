"""The symbols of the language, and the functions that SymPy would treat as complex or rewrite."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import sympy
from sympy import Expr, Function, Symbol

X, Y, U, U_X, U_Y, U_XX, U_XY, U_YY = sympy.symbols("x y u u_x u_y u_xx u_xy u_yy")
U_N, EIGENVALUE = sympy.symbols("u_n eigenvalue")
# No user's name can collide with these.
LAP_U, OBSERVED = Symbol("lap(u)"), Symbol("observed u")
ANCHOR, NORMAL = (Symbol("anchor x"), Symbol("anchor y")), (Symbol("normal x"), Symbol("normal y"))
MATERIAL = Symbol("number of the region")
PLACE = (X, Y, OBSERVED, *ANCHOR, MATERIAL, *NORMAL)
"""All that is known of a point before u is."""

"""The symbol for each channel of a jet."""
SECOND = (U_XX, U_XY, U_YY)
FIELD = (U, U_X, U_Y, *SECOND)
MOST_FIELDS = 12


class Field(NamedTuple):
    """The symbols of one field of a system. The first has those of u."""

    value: Symbol
    x: Symbol
    y: Symbol
    xx: Symbol
    xy: Symbol
    yy: Symbol
    n: Symbol
    lap: Symbol

    @property
    def by_order(self) -> tuple[tuple[Symbol, ...], ...]:
        return (self.value,), (self.x, self.y, self.n), (self.xx, self.xy, self.yy, self.lap)

    @property
    def channels(self) -> tuple[Symbol, ...]:
        return self.value, self.x, self.y, self.lap, self.xx, self.xy


FIELDS = (
    Field(*FIELD, U_N, LAP_U),
    *(
        Field(*(Symbol(f"field {i}{end}") for end in ["", "_x", "_y", "_xx", "_xy", "_yy", "_n", " lap"]))
        for i in range(2, MOST_FIELDS + 1)
    ),
)
EVERY = tuple(symbol for field in FIELDS for symbol in field[:6])
"""FIELD, for all of them."""
EVERY_SECOND = tuple(symbol for field in FIELDS for symbol in field[3:6])
T = Symbol("t")
RATES = tuple(Symbol(f"field {i + 1}_t") for i in range(MOST_FIELDS))
ACCELERATIONS = tuple(Symbol(f"field {i + 1}_tt") for i in range(MOST_FIELDS))
IN_TIME = (*RATES, *ACCELERATIONS)
BY_NORMAL = {field.n: NORMAL[0] * field.x + NORMAL[1] * field.y for field in FIELDS}
SOME_STATE = {symbol: sympy.Float(0.37 + i % 13 / 10) for i, symbol in enumerate([*EVERY, *BY_NORMAL])}
"""Values of no special size, at which to try a formula."""


class exp(Function):
    """SymPy's own would turn exp((x - 1)/1e-4) into 1e-4343 exp(1e4 x), which overflows."""

    @classmethod
    def eval(cls, a: Expr) -> Expr | None:
        return sympy.exp(sympy.Float(a)) if a.is_Number else None

    def fdiff(self, argindex: int = 1) -> Expr:
        return self


class Step(Function):
    """1 where the argument is positive, else 0."""

    @classmethod
    def eval(cls, a: Expr) -> Expr | None:
        return sympy.Integer(float(a) > 0) if a.is_Number else None

    def fdiff(self, argindex: int = 1) -> Expr:
        return sympy.S.Zero


class Where(Function):
    """The second argument where the first is positive, else the third."""

    @classmethod
    def eval(cls, condition: Expr, a: Expr, b: Expr) -> Expr | None:
        if condition.is_Number:
            return a if condition > 0 else b
        return a if a == b else None

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        condition, a, b = self.args
        return Where(condition, a.diff(symbol), b.diff(symbol))


class Magnitude(Function):
    """The absolute value of a real argument."""

    @classmethod
    def eval(cls, a: Expr) -> Expr | None:
        return abs(a) if a.is_Number else None

    def fdiff(self, argindex: int = 1) -> Expr:
        return 2 * Step(self.args[0]) - 1


class Least(Function):
    """The smaller of two real arguments."""

    @classmethod
    def eval(cls, a: Expr, b: Expr) -> Expr | None:
        return min(a, b) if a.is_Number and b.is_Number else None

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        a, b = self.args
        return Where(Step(b - a), a.diff(symbol), b.diff(symbol))


class Angle(Function):
    """atan2 of real arguments."""

    @classmethod
    def eval(cls, y: Expr, x: Expr) -> Expr | None:
        return sympy.Float(math.atan2(y, x)) if x.is_Number and y.is_Number else None

    def fdiff(self, argindex: int = 1) -> Expr:
        y, x = self.args
        return (x if argindex == 1 else -y) / (x**2 + y**2)


class Delta(Function):
    """A unit point source where both arguments are 0."""


def total_derivative(expression: Expr, axis: int) -> Expr:
    """d/dx (axis 0) or d/dy of an expression in x, y, the fields and their gradients."""
    chain, held = {(X, Y)[axis]: sympy.S.One}, expression.free_symbols
    for field in FIELDS:
        chain |= {field.value: field[1 + axis], field.x: field[3 + axis], field.y: field[4 + axis]}
    return sympy.Add(*(expression.diff(symbol) * inner for symbol, inner in chain.items() if symbol in held))


def with_fields(expression: Expr, formulas: Sequence[Expr]) -> Expr:
    """With formulas in x and y put in for the first fields."""
    orders, held = [(), (X,), (Y,), (X, X), (X, Y), (Y, Y)], expression.free_symbols
    pairs = [
        (own, symbol, by)
        for own, field in zip(formulas, FIELDS, strict=False)
        for symbol, by in zip(field, orders, strict=False)
    ]
    return sympy.S(expression.xreplace({s: own.diff(*by) if by else own for own, s, by in pairs if s in held}))
