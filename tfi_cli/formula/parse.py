"""Text to SymPy, by walking a whitelist of Python's syntax tree. Nothing is ever evaluated as Python."""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from itertools import islice, pairwise
from typing import Any, NoReturn

import sympy
from sympy import Expr

from tfi_cli.errors import InputError, brief, suggest
from tfi_cli.formula.fields import OUR_WORD, field_among, respelt
from tfi_cli.formula.symbols import (
    BY_NORMAL,
    EVERY_SECOND,
    FIELDS,
    IN_TIME,
    NORMAL,
    Angle,
    Delta,
    Least,
    Magnitude,
    Step,
    Where,
    exp,
    total_derivative,
)
from tfi_cli.formula.wording import hint

MAX_LENGTH = 4000
MAX_DEPTH = 40
MAX_EXPONENT = 1000
MAX_SIZE = 5000  # nodes in an expression that is differentiated or returned

Value = Any  # an expression, or a pair of them
_ELEMENTARY = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh log sqrt erf"
_UNARY: dict[str, Callable[[Expr], Expr]] = {name: getattr(sympy, name) for name in _ELEMENTARY.split()} | {
    "exp": exp,
    "ln": sympy.log,
    "log10": lambda a: sympy.log(a) / math.log(10),
    "abs": Magnitude,
    "sign": lambda a: Step(a) - Step(-a),
}
# The kinds of the arguments: s for a scalar, v for a vector, c for a condition.
_SIGNATURES = dict.fromkeys([*_UNARY, "grad", "lap"], "s") | {
    "atan2": "ss",
    "min": "ss",
    "max": "ss",
    "where": "css",
    "div": "v",
    "norm": "v",
    "dot": "vv",
}
_CONSTANTS = {"pi": sympy.Float(math.pi), "e": sympy.Float(math.e)}
RESERVED = frozenset([*_SIGNATURES, *_CONSTANTS])
_TYPOGRAPHY = {"\u2212": "-", "\u2013": "-", "\u00d7": "*", "\u00b7": "*", "\u03c0": "pi", "^": "**"}
_EQUALS = re.compile(r"(?<![<>=!])==?(?!=)")


def is_equation(text: str) -> bool:
    return bool(_EQUALS.search(text))


def number(value: float) -> Expr:
    return sympy.Integer(int(value)) if abs(value) < 1e15 and value == int(value) else sympy.Float(float(value))


@dataclass
class Calculus:
    """What the derivatives in some formulas, in so many `fields`, were applied to.

    `differentiated` is what grad and lap were: SymPy drops the delta of a jump silently, so the caller must check that
    these are continuous. `divergences` gives a symbol to each vector under div or lap. What is differentiated although
    it holds second derivatives becomes one more field, among the `auxiliaries`, each with its marked form.
    """

    fields: int | None = None
    differentiated: list[Expr] = field(default_factory=list)
    divergences: dict[Expr, tuple[Expr, Expr]] = field(default_factory=dict)
    auxiliaries: dict[Expr, Expr] = field(default_factory=dict)

    def unmarked(self, expression: Expr) -> Expr:
        marks = {s: vector for s, vector in self.divergences.items() if s in expression.free_symbols}
        return expression.xreplace({s: total_derivative(x, 0) + total_derivative(y, 1) for s, (x, y) in marks.items()})

    def reduced(self, marked: Expr) -> Expr | None:
        """As a multiple of an auxiliary field, if there may be one."""
        factor, rest = marked.as_coeff_Mul()
        if self.fields is None or self.fields + len(self.auxiliaries) >= len(FIELDS):
            return None
        self.auxiliaries.setdefault(plain := self.unmarked(rest), rest)
        return factor * FIELDS[self.fields + list(self.auxiliaries).index(plain)].value


class Parser:
    """Parses the formulas of one config key, in which `names` are known. If `marking`, each divergence stands in the
    result as its symbol.
    """

    def __init__(
        self, key: str, names: Mapping[str, Value], marking: bool = False, calculus: Calculus | None = None
    ) -> None:
        self.key, self.calculus = key, calculus or Calculus()
        self.names, self.field = {**_CONSTANTS, **respelt(names)}, field_among(names)
        self.marking, self.text = marking, ""

    def formula(self, text: object, vectors: bool = False) -> Expr:
        self.text = str(text)
        if isinstance(text, bool) or not isinstance(text, str | int | float):
            self.refuse("is not a formula", "Give a number or a formula in quotes.")
        if is_equation(self.text):
            self.refuse("is an equation", "Give a formula without =.")
        return self.side(self.text, vectors)

    def value(self, text: object) -> Value:
        """A formula, or a vector of two."""
        return self.formula(f"[{', '.join(map(str, text))}]" if isinstance(text, list) else text, vectors=True)

    def equation(self, text: object) -> Expr:
        """The left side minus the right."""
        self.text = str(text)
        sides = _EQUALS.split(self.text)
        if len(sides) != 2:
            self.refuse("must have exactly one =", "Write it as in -lap(u) = 1.")
        return self.side(sides[0]) - self.side(sides[1])

    def refuse(self, fault: str, remedy: str) -> NoReturn:
        raise InputError(f"{self.key}: {brief(self.text)} {fault}. {remedy}")

    def side(self, text: str, vectors: bool = False) -> Value:
        if len(self.text) > MAX_LENGTH:
            self.refuse(f"has {len(self.text):,} characters", f"Use at most {MAX_LENGTH:,}.")
        text = " ".join(text.translate(str.maketrans(_TYPOGRAPHY)).split())
        if stray := re.search(r"[^\w\s.,+\-*/()\[\]<>=]", text):
            remedy = hint(stray[0], text) or "Use numbers, names, + - * / ^ and functions."
            self.refuse(f"holds the character {stray[0]!r}", remedy)
        try:
            with warnings.catch_warnings(action="error"):
                tree = ast.parse(re.sub(r"\blambda\b", "lambda_", text), mode="eval")
            found = self.visit(tree.body, 0) if vectors else self.scalar(tree.body, 0)
            return tuple(map(self.bounded, found)) if isinstance(found, tuple) else self.bounded(found)
        except SyntaxError:
            self.refuse("is not a well-formed formula", "Check the brackets, and write products with *, as in 2*x.")
        except (RecursionError, MemoryError):
            self.refuse("is too deeply nested", "Simplify it.")

    def bounded(self, expression: Expr) -> Expr:
        if next(islice(sympy.preorder_traversal(expression), MAX_SIZE, None), None) is not None:
            self.refuse(f"expands to more than {MAX_SIZE:,} terms", "Simplify it.")
        return expression

    def scalar(self, node: ast.expr, depth: int) -> Expr:
        value = self.visit(node, depth)
        if isinstance(value, tuple):
            self.refuse(f"has the vector {ast.unparse(node)} in place of a number", "Use dot, div or norm.")
        return value

    def vector(self, node: ast.expr, depth: int) -> tuple[Expr, Expr]:
        value = self.visit(node, depth)
        if not isinstance(value, tuple):
            self.refuse(f"has {ast.unparse(node)} in place of a vector", "Use grad(.) or [a, b].")
        return value

    def visit(self, node: ast.expr, depth: int) -> Value:
        if depth > MAX_DEPTH:
            self.refuse(f"is nested more than {MAX_DEPTH} deep", "Simplify it.")
        value = self.translate(node, depth + 1)
        return tuple(map(self.folded, value)) if isinstance(value, tuple) else self.folded(value)

    def folded(self, value: Expr) -> Expr:
        """Constants become float64 numbers at once, so that none can grow without bound."""
        constant = value.as_coeff_Mul()[0] if value.free_symbols else value
        try:
            finite = math.isfinite(float(constant)) and not value.has(sympy.zoo, sympy.nan, sympy.I)
        except (TypeError, OverflowError):
            finite = False
        if not finite:
            self.refuse("is not a finite real number", "Check for overflow, division by 0 and roots of negatives.")
        small = value.is_Rational and max(abs(value.p), value.q) < 10**6
        return value if value.free_symbols or small else number(float(value))

    def translate(self, node: ast.expr, depth: int) -> Value:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return number(value) if abs(value) < 1.7e308 else sympy.oo
            case ast.Name(id=name):
                name = "lambda" if name == "lambda_" else name
                if name in _SIGNATURES:
                    self.refuse(f"uses the function {name} without an argument", f"Write {name}(...).")
                if self.field != "u" and OUR_WORD.fullmatch(name) and name not in self.names:
                    self.refuse(f"uses {name!r}, but fields renames it", f"Write {self.field}{name[1:]}.")
                if name not in self.names:
                    twin = name.lower() in map(str.lower, self.names)
                    remedy = (None if twin else hint(name, self.text, self.field)) or suggest(name, self.names)
                    self.refuse(f"uses the name {name}, which is not known here", remedy)
                return self.names[name]
            case ast.List(elts=[a, b]):
                return self.scalar(a, depth), self.scalar(b, depth)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign):
                return self.product(
                    sympy.Integer(-1 if isinstance(sign, ast.USub) else 1), self.visit(node.operand, depth)
                )
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self.total(node, depth)
            case ast.BinOp(op=ast.Mult()):
                return self.product(self.visit(node.left, depth), self.visit(node.right, depth))
            case ast.BinOp(op=ast.Div()):
                return self.product(self.visit(node.left, depth), 1 / self.scalar(node.right, depth))
            case ast.BinOp(op=ast.Pow()):
                return self.power(self.scalar(node.left, depth), self.scalar(node.right, depth))
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return self.call(name, node.args, depth)
        self.refuse(
            f"holds {brief(ast.unparse(node))}, which is not part of the formula language", "Rewrite that part."
        )

    def total(self, node: ast.expr, depth: int) -> Value:
        """A long sum is a deep tree, but counts as one level."""
        terms = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            sign = sympy.Integer(1 if isinstance(node.op, ast.Add) else -1)
            terms.append(self.product(sign, self.visit(node.right, depth)))
            node = node.left
        terms.append(self.visit(node, depth))
        vectors = [isinstance(term, tuple) for term in terms]
        if all(vectors):
            return tuple(sympy.Add(*parts) for parts in zip(*terms, strict=True))
        if any(vectors):
            self.refuse("adds a vector to a number", "Use dot, div or norm.")
        return sympy.Add(*terms)

    def product(self, a: Value, b: Value) -> Value:
        if isinstance(a, tuple) and isinstance(b, tuple):
            self.refuse("multiplies two vectors", "Use dot(a, b).")
        if isinstance(b, tuple):
            a, b = b, a
        return tuple(part * b for part in a) if isinstance(a, tuple) else a * b

    def power(self, base: Expr, exponent: Expr) -> Expr:
        if exponent.is_Number and abs(exponent) > MAX_EXPONENT:
            self.refuse(f"has the exponent {float(exponent):.6g}", f"Use one of at most {MAX_EXPONENT}.")
        if base.is_Number and base < 0 and not exponent.is_Integer:
            self.refuse("raises a negative number to a power that may not be whole", "Use a positive base.")
        return (sympy.Float(base) if base.is_Number else base) ** exponent

    def condition(self, node: ast.expr, depth: int) -> Expr:
        """1 where the condition holds, else 0."""
        if isinstance(node, ast.BoolOp) and depth <= MAX_DEPTH:
            parts = [self.condition(value, depth + 1) for value in node.values]
            return sympy.Mul(*parts) if isinstance(node.op, ast.And) else Step(sympy.Add(*parts))
        if not isinstance(node, ast.Compare) or not all(
            isinstance(op, ast.Lt | ast.LtE | ast.Gt | ast.GtE) for op in node.ops
        ):
            self.refuse(f"has {brief(ast.unparse(node))} in place of a condition", "Compare with <, <=, > or >=.")
        sides = [self.scalar(side, depth) for side in (node.left, *node.comparators)]
        holds = sympy.S.One
        for op, (a, b) in zip(node.ops, pairwise(sides), strict=True):
            margin = a - b if isinstance(op, ast.Gt | ast.GtE) else b - a
            holds *= Step(margin) if isinstance(op, ast.Lt | ast.Gt) else 1 - Step(-margin)
        return holds

    def derivative(self, expression: Expr, axis: int) -> Expr:
        if expression.has(Delta):
            self.refuse("differentiates delta", "Use two sources of opposite sign for a dipole.")
        if expression.has(*EVERY_SECOND):
            self.refuse("has a third derivative", "Write a fourth order as in lap(lap(u)), in the equation itself.")
        if expression.has(*IN_TIME):
            self.refuse("differentiates a rate", "Make the rate a field of its own, with an equation such as u_t = v.")
        if expression.has(*NORMAL, *BY_NORMAL):
            self.refuse("differentiates the normal", "Write the derivatives out.")
        return total_derivative(self.bounded(expression), axis)

    def gradient(self, marked: Expr) -> tuple[Expr, Expr]:
        expression = self.calculus.unmarked(marked)
        if expression.has(*EVERY_SECOND):
            expression = self.calculus.reduced(marked) or expression
        self.calculus.differentiated.append(expression)
        return self.derivative(expression, 0), self.derivative(expression, 1)

    def divergence(self, vector: tuple[Expr, Expr]) -> Expr:
        x, y = map(self.calculus.unmarked, vector)
        plain, marks = self.derivative(x, 0) + self.derivative(y, 1), self.calculus.divergences
        marks[symbol := sympy.Symbol(f"divergence {len(marks)}")] = x, y
        return symbol if self.marking else plain

    def delta(self, args: list[Expr]) -> Expr:
        if not self.key.startswith(("pde.equation", "definitions")):
            self.refuse("holds a point source", "Put delta in pde.equation.")
        if len(args) != 2:
            self.refuse(f"gives delta {len(args)} argument(s)", "Write a point source as in delta(x - 0.3, y - 0.6).")
        return Delta(*args)

    def call(self, name: str, nodes: list[ast.expr], depth: int) -> Value:
        if name == "delta" and name not in self.names:
            return self.delta([self.scalar(node, depth) for node in nodes])
        if name not in _SIGNATURES:
            remedy = f"Write {name}*(...) for a product." if name in self.names else hint(name, self.text)
            self.refuse(f"calls {name}, which is not a function", remedy or suggest(name, _SIGNATURES))
        kinds = _SIGNATURES[name] + "s" * (len(nodes) - 2 if name in ("min", "max") else 0)
        if len(nodes) != len(kinds):
            self.refuse(f"gives {name} {len(nodes)} argument(s)", f"Give it {len(kinds)}.")
        readers: dict[str, Callable[..., Value]] = {"s": self.scalar, "v": self.vector, "c": self.condition}
        args = [readers[kind](node, depth) for kind, node in zip(kinds, nodes, strict=True)]
        match name:
            case "grad":
                return self.gradient(args[0])
            case "lap":
                return self.divergence(self.gradient(args[0]))
            case "div":
                return self.divergence(args[0])
            case "dot":
                return sum(map(operator.mul, *args))
            case "norm":
                return sympy.sqrt(args[0][0] ** 2 + args[0][1] ** 2)
            case "min":
                return reduce(Least, args)
            case "max":
                return -reduce(Least, [-arg for arg in args])
            case "atan2":
                return Angle(*args)
            case "where":
                return Where(*args)
        return _UNARY[name](sympy.Float(args[0]) if args[0].is_Number else args[0])
