"""An interval in time as a steady problem on the rectangle of x and t, which is what a deep network is trained on."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from sympy import Expr, S

from tfi_cli.formula.symbols import ACCELERATIONS, FIELDS, RATES, T, U, Y
from tfi_cli.problem.conditions import Condition, Mixed, Value
from tfi_cli.problem.statement import Problem, System


def height_at(problem: Problem, t: np.ndarray | float) -> np.ndarray:
    """The y of a time."""
    assert problem.time is not None and problem.height is not None
    return (np.subtract(t, problem.time.start) / problem.time.span - 0.5) * problem.height


@lru_cache(maxsize=8)
def as_trained(problem: Problem) -> Problem:
    """The lower edge has the initial values, and the upper one is free. Any other problem stays as it is."""
    if (time := problem.time) is None or problem.height is None:
        return problem
    speed = problem.height / time.span
    rule: dict[Expr, Expr] = {T: time.start + time.span / 2 + Y / speed}
    for field, rate, acceleration in zip(FIELDS, RATES, ACCELERATIONS, strict=True):
        rule |= {rate: speed * field.y, acceleration: speed**2 * field.yy}
        rule |= dict.fromkeys([field.y, field.xy, field.yy], S.Zero)

    def mixed(condition: Condition) -> Mixed:
        own = (U - condition.formula,) if isinstance(condition, Value) else getattr(condition, "formulas", None)
        return Mixed(tuple(formula.xreplace(rule) for formula in own or getattr(condition, "residuals", ())))

    given = [
        *zip((own.value for own in FIELDS), time.initial, strict=False),
        *zip(RATES, time.velocities, strict=False),
    ]
    first = mixed(Mixed(tuple(symbol - value for symbol, value in given if value is not None)))
    equations = tuple(equation.xreplace(rule) for equation in time.equations)
    system = System(equations, tuple((x.xreplace(rule), S.Zero) for x, _ in problem.currents))
    if (data := problem.data) is not None:
        data = replace(
            data, points=np.column_stack([data.points[:, 0], height_at(problem, data.settings["t"])]), settings={}
        )
    conditions = first, mixed(time.conditions[1]), Mixed(()), mixed(time.conditions[3])
    steady = replace(
        problem, time=None, height=None, parameters={}, exact=None, outputs={}, labels=("initial", 2, "last", 1)
    )
    return replace(
        steady, system=system, equation=equations[0], flux=system.currents[0], conditions=conditions, data=data
    )


def with_rates_as_fields(member: Problem) -> Problem:
    """For a plane shape at one time: with n fields, u_t of field j is field n + j, and u_tt field 2 n + j."""
    if member.time is None:
        return member
    count = len(member.equations)
    rates = dict(zip([*RATES[:count], *ACCELERATIONS[:count]], (own.value for own in FIELDS[count:]), strict=False))
    time = member.time.rewritten(lambda formula: formula.xreplace(rates))
    return member.stating(time.equations, time.conditions)
