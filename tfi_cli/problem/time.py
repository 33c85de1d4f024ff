"""What a problem in time adds to a steady one."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from sympy import Expr

from tfi_cli.formula.symbols import ACCELERATIONS, FIELDS, RATES
from tfi_cli.problem.conditions import Condition, formulas_of, rewritten

SETTLING = 0.01  # of the span: how long data that disagree are given to settle


@dataclass(frozen=True)
class Time:
    """The `equations` and `conditions` as they were stated, with their rates, and the values at the `start`.

    The problem's own are those of one implicit step over the whole span, from rest. They are steady, and have the
    coefficients, the corners and the freedoms of every other step.
    """

    start: float
    end: float
    equations: tuple[Expr, ...]
    conditions: tuple[Condition, ...]
    initial: tuple[Expr | None, ...] = ()
    velocities: tuple[Expr | None, ...] = ()

    @property
    def span(self) -> float:
        return self.end - self.start

    @property
    def formulas(self) -> list[Expr]:
        return [*self.equations, *dict.fromkeys(own for c in self.conditions for own in formulas_of(c))]

    @property
    def starting_formulas(self) -> list[Expr]:
        return [own for own in (*self.initial, *self.velocities) if own is not None]

    @property
    def orders(self) -> list[int]:
        """Of each field's highest derivative in time."""
        held = set().union(*(formula.free_symbols for formula in self.formulas))
        return [2 if ACCELERATIONS[j] in held else int(RATES[j] in held) for j in range(len(self.equations))]

    def rewritten(self, change: Callable[[Expr], Expr]) -> "Time":
        initial, velocities = (
            tuple(None if own is None else change(own) for own in part) for part in (self.initial, self.velocities)
        )
        conditions = tuple(rewritten(condition, change) for condition in self.conditions)
        equations = tuple(map(change, self.equations))
        return replace(self, equations=equations, conditions=conditions, initial=initial, velocities=velocities)

    def from_rest(self) -> dict[Expr, Expr]:
        """The rates in that one step."""
        pairs = [(RATES, self.span), (ACCELERATIONS, self.span**2)]
        return {rate: field.value / size for own, size in pairs for rate, field in zip(own, FIELDS, strict=True)}
