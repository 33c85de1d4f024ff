"""A problem in time as the steady problem that each stage of a step solves.

There u_t = shift u + a rest, and u_tt = shift^2 u + another. The time, the shift and the rests are its unknowns, which
the stepper sets. Switches in t are decided at the middle of the step, so that its end is still on their side.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import torch
from sympy import Expr, Symbol
from torch import Tensor

from tfi_cli.formula.program import Program
from tfi_cli.formula.switches import anchored
from tfi_cli.formula.symbols import ACCELERATIONS, EVERY, FIELDS, PLACE, RATES, Step, T
from tfi_cli.jet import Order
from tfi_cli.precise.layout.equations import Equations
from tfi_cli.precise.layout.system import equations_of
from tfi_cli.problem.conditions import rewritten
from tfi_cli.problem.instants import switches_in_time
from tfi_cli.problem.statement import Problem
from tfi_cli.problem.time import Time

MIDDLE, SHIFT = Symbol("middle of the step"), Symbol("shift of the step")


@dataclass(frozen=True, eq=False)
class Staging:
    """`rests` are the field and the order of each derivative in time."""

    problem: Problem
    time: Time
    rests: list[tuple[int, int]]

    def numbers(self, t: float, middle: float, shift: float) -> Tensor:
        """With no rests."""
        return torch.tensor([t, middle, shift, *[0.0] * len(self.rests)], dtype=torch.float64)

    def numbers_by_row(self, numbers: Tensor, times: Tensor, derivatives: list[Tensor]) -> Tensor:
        """(n, K, P) at K times, from the values (fields, K, P) of u, u_t and perhaps u_tt."""
        found = numbers[:, None, None].repeat(1, *derivatives[0].shape[1:])
        found[0] = times[:, None]
        for row, (field, order) in enumerate(self.rests, 3):
            found[row] = derivatives[order][field] - numbers[2] ** order * derivatives[0][field]
        return found

    def at(self, t: float, middle: float) -> Problem:
        """With the data of that time."""
        numbers = self.numbers(t, middle, 1 / self.time.span).tolist()
        return self.problem.at(dict(zip(self.problem.unknowns, numbers, strict=True)))

    @cached_property
    def order(self) -> int:
        return max(self.time.orders)

    @cached_property
    def live(self) -> Order:
        """That of the jets which an iteration needs. Higher channels have fixed slopes, and drop out of its loads."""
        equations: Equations = equations_of(self.problem)
        formulas = list(equations.formulas)
        formulas += [part for current in self.problem.currents for part in current]
        varying, found = [*EVERY, *equations.symbols], Order.VALUE
        for field in FIELDS[: equations.count]:
            for order, symbols in zip((Order.GRADIENT, equations.order), field.by_order[1:], strict=True):
                if any(formula.diff(symbol).has(*varying) for formula in formulas for symbol in symbols):
                    found = max(found, order)
        return found

    @cached_property
    def starting(self) -> list[Program]:
        """Of PLACE: for each field in turn, its initial value and its velocity."""
        pairs = zip(self.time.initial, self.time.velocities, strict=True)
        return [Program([anchored(T * 0 if own is None else own)], PLACE) for pair in pairs for own in pair]


@lru_cache(maxsize=8)
def staging_of(problem: Problem) -> Staging:
    """For a problem without unknowns."""
    time = problem.time
    assert time is not None
    rests = [(j, order) for j, highest in enumerate(time.orders) for order in range(1, highest + 1)]
    names = [f"rest {order} of field {j}" for j, order in rests]
    rates = {
        (RATES, ACCELERATIONS)[order - 1][j]: SHIFT**order * FIELDS[j].value + Symbol(name)
        for (j, order), name in zip(rests, names, strict=True)
    }
    steps = {own: own.xreplace({T: MIDDLE}) for own in switches_in_time(time) if isinstance(own, Step)}

    def staged(formula: Expr) -> Expr:
        return formula.xreplace(steps).xreplace(rates)

    typical = problem.typical_setting()["t"]
    unknowns = {T.name: typical, MIDDLE.name: typical, SHIFT.name: 1 / time.span} | dict.fromkeys(names, 0.0)
    stage = problem.stating(list(map(staged, time.equations)), [rewritten(own, staged) for own in time.conditions])
    currents = tuple((staged(x), staged(y)) for x, y in problem.currents)
    system = stage.system and replace(stage.system, currents=currents)
    return Staging(
        replace(stage, system=system, flux=currents[0], parameters={}, unknowns=unknowns, data=None), time, rests
    )
