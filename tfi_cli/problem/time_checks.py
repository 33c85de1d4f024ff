"""Refusals of problems in time that have no solution, or none that pieces can follow."""

import numpy as np
import torch
from sympy import Symbol

from tfi_cli.errors import InputError
from tfi_cli.formula.program import of_position
from tfi_cli.formula.switches import SWITCHES, margin
from tfi_cli.formula.symbols import ACCELERATIONS, EVERY, FIELDS, RATES, SECOND, SOME_STATE, T
from tfi_cli.geometry.mesh import fans
from tfi_cli.problem.continuity import equation_key, near
from tfi_cli.problem.instants import instants, switches_in_time
from tfi_cli.problem.probes import find_blow_up
from tfi_cli.problem.statement import Problem
from tfi_cli.problem.structure import sampled


def _check_direction(member: Problem, t: float) -> None:
    """Diffusion runs forwards, and waves have a real speed, only if the two highest terms have opposite signs."""
    time = member.time
    assert time is not None
    state = SOME_STATE | {
        own.value: start for own, start in zip(FIELDS, time.initial, strict=False) if start is not None
    }
    state |= dict.fromkeys([*RATES, *ACCELERATIONS], SOME_STATE[EVERY[1]]) | {T: t}
    for j, order in enumerate(time.orders):
        rate, field = (ACCELERATIONS if order == 2 else RATES)[j], FIELDS[j]
        for equation in time.equations:
            product = equation.diff(rate) * (equation.diff(field.xx) + equation.diff(field.yy))
            if product != 0 and (sampled(member, product.xreplace(state)) > 0).any():
                name = member.fields[j] if len(member.fields) > 1 else "u"
                raise InputError(
                    f"{equation_key(member)}: with this sign, ever finer ripples of {name} grow ever faster, "
                    "as when heat flows backwards, so there is no solution. "
                    f"Check the sign, as in {name}_{'t' * order} = lap({name})."
                )


def check_time(problem: Problem) -> None:
    member = problem.at(problem.unknowns)
    assert problem.time is not None and member.time is not None
    if not problem.system and not problem.equation.has(*SECOND):
        raise InputError("pde.equation: in time it needs a second derivative in space. Add a small diffusion.")
    for switch in switches_in_time(problem.time):
        if others := margin(switch).free_symbols - {T}:
            raise InputError(
                f"{equation_key(problem)}: a formula switches where {str(margin(switch))[:60]} = 0, "
                f"which depends on both t and {min(map(str, others))}. Smooth the step, as in tanh((x - t)/0.05)."
            )
    instants(member.time)
    starts = fans(member.cells.partition.polygons(), 2000).points
    for formula in member.time.starting_formulas:
        if (point := find_blow_up(of_position(formula), member.domain, starts, np.empty((0, 2)))) is not None:
            raise InputError(
                f"initial: {str(formula)[:80]} is not finite near {near(torch.as_tensor(point))}. Change it."
            )
    for share in (0.013, 0.5, 0.991):
        _check_direction(member, member.time.start + share * member.time.span)


def check_for_a_network_in_time(problem: Problem, ritz: bool) -> None:
    time, remedy = problem.time, "or use preset=precise."
    assert time is not None
    if ritz or len(problem.fields) > len(FIELDS) // 3:
        raise InputError(
            f"pde: in time, deep networks take up to {len(FIELDS) // 3} fields, by collocation. Change it, {remedy}"
        )
    if any(own.has(*map(Symbol, problem.unknowns)) or own.has(*SWITCHES) for own in time.starting_formulas):
        raise InputError(f"initial: a deep network needs it smooth, and without unknowns. Change it, {remedy}")
    if len(instants(time)) > 2:
        raise InputError(
            f"time: a deep network cannot follow a switch at t = {instants(time)[1]:g}. Smooth it, {remedy}"
        )
    t = torch.linspace(0, 1, 33, dtype=torch.float64)
    for member, initial in zip(problem.at({**problem.unknowns, "t": time.start}).components, time.initial, strict=True):
        for edge, values in member.dirichlet.items() if initial is not None and not problem.height else ():
            size = max(sampled(member, initial).abs().max(), values(t).abs().max())
            if (values(t) - of_position(initial)(member.domain.along(edge, t))).abs().max() > 1e-12 * size:
                raise InputError(
                    f"initial: it disagrees with edge {member.labels[edge]}, which a deep network cannot follow. "
                    f"Match them, {remedy}"
                )
