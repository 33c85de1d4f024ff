"""The symbols of the language, and the functions that SymPy would treat as complex or rewrite."""

import math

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

CHANNELS = (U, U_X, U_Y, LAP_U, U_XX, U_XY)
"""The symbol for each channel of a jet."""
SECOND = (U_XX, U_XY, U_YY)
FIELD = (U, U_X, U_Y, *SECOND)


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
    """d/dx (axis 0) or d/dy of an expression in x, y, u and the gradient of u."""
    chain = {(X, Y)[axis]: 1, U: (U_X, U_Y)[axis], U_X: SECOND[axis], U_Y: SECOND[axis + 1]}
    return sympy.Add(*(expression.diff(symbol) * inner for symbol, inner in chain.items() if expression.has(symbol)))
