"""How the equation and the flux conditions depend on the unknowns."""

from functools import lru_cache

import numpy as np
import sympy
import torch
from sympy import Expr, Symbol

from tfi_cli.errors import InputError
from tfi_cli.formula.program import of_position
from tfi_cli.formula.symbols import EVERY, SOME_STATE, U_N, Step
from tfi_cli.problem.forms import vanishes
from tfi_cli.problem.probes import chords, find_breaks
from tfi_cli.problem.statement import Problem
from tfi_cli.problem.structure import sampled

NOT_DETERMINED = "the data do not determine"
UNDETERMINED = NOT_DETERMINED + " {}: other values fit them equally well"


def interchangeable(slopes: np.ndarray, noise: float) -> np.ndarray:
    """Which unknowns can change, alone or together, with no effect on the data beyond the `noise` of the slopes."""
    norms = np.linalg.norm(slopes, axis=0)
    _, sizes, directions = np.linalg.svd(slopes / norms.clip(1e-300), full_matrices=False)
    return np.linalg.norm(directions[sizes <= noise * sizes[0]], axis=0) > 1e-3


@lru_cache(maxsize=8)
def amplitudes(problem: Problem) -> np.ndarray:
    """Which unknowns only scale a source or a value."""
    formulas, symbols = problem.formulas, map(Symbol, problem.unknowns)
    formulas = [*formulas, problem.fundamental]
    return np.array([not any(formula.diff(a).has(a, *EVERY, U_N) for formula in formulas) for a in symbols])


def check_unknowns(problem: Problem) -> None:
    formulas = problem.formulas
    for unknown in map(Symbol, problem.unknowns):
        if not any(formula.has(unknown) for formula in formulas):
            raise InputError(f"unknowns.{unknown} appears nowhere in the equation or the conditions. Use or remove it.")
        if all(formula.diff(unknown) == 0 for formula in formulas) or _moves_a_jump(problem, unknown):
            raise InputError(
                f"unknowns.{unknown} sets where a formula jumps, and no gradient shows which way to move that. "
                f"Smooth the step, as in tanh((x - {unknown})/0.05)."
            )
    factors = [a for a in map(Symbol, problem.unknowns) if problem.equation.has(a) and problem.equation.diff(a, 2) == 0]
    loaded = problem.equation + sum(source.strength * Symbol(f"source {i}") for i, source in enumerate(problem.sources))
    involved = [
        formula for formula in [loaded, *problem.inner_formulas[1:], *problem.edge_formulas] if formula.has(*factors)
    ]
    if factors and all(vanishes(sum(a * formula.diff(a) for a in factors) - formula) for formula in involved):
        raise InputError(
            f"unknowns: multiplying {' and '.join(map(str, factors))} by any one number leaves the problem as it is, "
            "so no data can determine that number. Make one of them a constant."
        )
    if problem.unknowns and problem.data is None:
        raise InputError(f"unknowns: nothing determines {', '.join(problem.unknowns)}. Add data: {{file: FILE.csv}}.")
    if problem.data is not None and (rows := np.count_nonzero(problem.data.shares)) < len(problem.unknowns):
        raise InputError(f"data.file: {rows} rows for {len(problem.unknowns)} unknowns. Add rows.")
    if problem.data is not None and not problem.unknowns:
        raise InputError("data: there is nothing to fit to it. Add unknowns: {name: starting value}, or remove data.")


def _moves_a_jump(problem: Problem, unknown: Symbol) -> bool:
    """Whether the two sides of a switch that holds the unknown differ where it switches."""
    setting = problem.settings([0.5])[0]
    member = problem.at(setting)
    state = dict(SOME_STATE)
    state |= {Symbol(name): sympy.Float(start + 1e-3 * (start == 0)) for name, start in problem.unknowns.items()}

    def side(switch: Expr, value: int) -> Expr:
        return sympy.Add(*member.equations).xreplace({switch: sympy.S(value)}).xreplace(state)

    for switch in (switch for switch in sympy.Add(*member.equations).atoms(Step) if switch.has(unknown)):
        gap = side(switch, 1) - side(switch, 0)
        size = sampled(member, gap).nan_to_num(0, 0, 0).abs().max()
        places = [b.point for b in find_breaks(of_position(switch.xreplace(state)), *chords(member.domain.hull), 0.1)]
        if places and (of_position(gap)(torch.stack(places)).abs() > 0.05 * size).any():
            return True
    return False
