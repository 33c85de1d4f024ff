"""SymPy to torch, as a straight list of tensor operations."""

from collections.abc import Callable, Sequence
from functools import partial, reduce

import numpy as np
import sympy
import torch
from sympy import Expr, Symbol
from torch import Tensor

from tfi_cli.formula.regions import Regional
from tfi_cli.formula.shapes import real
from tfi_cli.formula.symbols import X, Y
from tfi_cli.formula.tabulated import Tabulated


def _pick(number: Tensor, *choices: Tensor) -> Tensor:
    number, *spread = torch.broadcast_tensors(number, *(choice.to(number) for choice in choices))
    return torch.stack(spread).gather(0, number.long()[None])[0]


def _region(region: Regional, x: Tensor, y: Tensor) -> Tensor:
    points = torch.stack(torch.broadcast_tensors(x, y), dim=-1).detach()
    return points.new_tensor(region.number(points.view(-1, 2).cpu().numpy())).view(points.shape[:-1])


_NAMESAKES = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp log erf"
_OPERATIONS: dict[str, Callable[..., Tensor]] = {name: getattr(torch, name) for name in _NAMESAKES.split()} | {
    "Add": lambda *terms: reduce(torch.add, terms),
    "Mul": lambda *factors: reduce(torch.mul, factors),
    "Pow": torch.pow,
    "Step": lambda a: torch.where(a.isnan(), a, (a > 0).to(a.dtype)),
    "Where": lambda condition, a, b: torch.where(condition > 0, a, b).to(condition.dtype),
    "Magnitude": lambda a: torch.where(a > 0, a, -a),
    "Least": torch.minimum,
    "Angle": torch.atan2,
    "Pick": _pick,
}


class Program:
    """Evaluates expressions on tensors that broadcast together, computing each common subexpression once."""

    def __init__(self, expressions: Sequence[Expr], inputs: Sequence[Symbol]) -> None:
        self.slots = {symbol: slot for slot, symbol in enumerate(inputs)}
        self.steps: list[tuple[Callable[..., Tensor], list[int]]] = []
        self.outputs = [self.compile(expression) for expression in expressions]

    def compile(self, expression: Expr) -> int:
        if expression not in self.slots:
            step: tuple[Callable[..., Tensor], list[int]]
            if not expression.free_symbols:
                constant = torch.tensor(real(expression), dtype=torch.float64)
                step = (lambda: constant), []
            elif expression.is_Pow and expression.exp.is_Number:
                exponent = float(expression.exp)
                step = (lambda base: base**exponent), [self.compile(expression.base)]
            elif isinstance(expression, Regional):
                step = partial(_region, expression), [self.compile(arg) for arg in expression.args[:2]]
            elif isinstance(expression, Tabulated):
                step = expression.on_tensors, [self.compile(arg) for arg in expression.args]
            else:
                step = _OPERATIONS[type(expression).__name__], [self.compile(arg) for arg in expression.args]
            self.slots[expression] = len(self.slots)
            self.steps.append(step)
        return self.slots[expression]

    def __call__(self, *inputs: Tensor) -> list[Tensor]:
        """Each result has the shape of the first input."""
        values, first = list(inputs), inputs[0]
        for operation, slots in self.steps:
            values.append(operation(*[values[slot] for slot in slots]))
        results = (values[slot] for slot in self.outputs)
        return [result if result.shape == first.shape else torch.zeros_like(first) + result for result in results]


def of_position(expression: Expr) -> Callable[[Tensor], Tensor]:
    """An expression in x and y, as a function of points (..., 2)."""
    program = Program([expression], [X, Y])
    return lambda points: program(points[..., 0], points[..., 1])[0]


def of_parameter(expressions: Sequence[Expr], symbol: Symbol) -> Callable[[np.ndarray], np.ndarray]:
    """Expressions in one symbol, as a function from its values (M,) to theirs (M, len)."""
    program = Program(expressions, [symbol])
    return lambda values: torch.stack(program(torch.from_numpy(values)), dim=1).numpy()


def hoist(expressions: Sequence[Expr], varying: Sequence[Symbol]) -> tuple[list[Expr], dict[Expr, Symbol]]:
    """Replace each largest part that is free of the `varying` symbols by a new symbol, so it is computed once."""
    fixed: dict[Expr, Symbol] = {}

    def visit(expression: Expr) -> Expr:
        if not expression.free_symbols or expression in varying:
            return expression
        if not expression.has(*varying):
            return fixed.setdefault(expression, Symbol(f"fixed.{len(fixed)}"))
        if expression.is_Add or expression.is_Mul:
            free = expression.func(*(arg for arg in expression.args if not arg.has(*varying)))
            return expression.func(visit(free), *(visit(arg) for arg in expression.args if arg.has(*varying)))
        return expression.func(*map(visit, expression.args))

    return [visit(sympy.S(expression)) for expression in expressions], fixed
