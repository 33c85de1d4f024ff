"""The straight lines on which a problem's formulas change, and the points of the edges at which its conditions do."""

from collections.abc import Iterator, Sequence

import numpy as np
import sympy
from sympy import Expr

from tfi_cli.errors import InputError
from tfi_cli.formula.switches import (
    SWITCHES,
    branch,
    branches,
    compiled,
    innermost,
    is_drawn,
    is_spatial,
    is_straight,
    margin,
    ovals_of,
    sign_changes,
    slopes_of,
    straight_factors,
)
from tfi_cli.formula.symbols import Step, Where, X
from tfi_cli.geometry.curves import Arc
from tfi_cli.geometry.domain import Domain
from tfi_cli.geometry.partition import Partition

MOST_CELLS = 5000


def _cases(expression: Expr) -> Iterator[Expr]:
    """The largest parts that are switches or `where`."""
    if isinstance(expression, (Where, *SWITCHES)):
        yield expression
    else:
        for arg in expression.args:
            yield from _cases(arg)


def _zero_lines(factor: Expr, corners: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """A point and a direction for each line on which a straight factor changes sign among the corners."""
    low, high = corners.min(axis=0), corners.max(axis=0)
    if slopes := slopes_of(factor):
        normal, point = np.array(slopes), (low + high) / 2
        for _ in range(2):  # the second step removes the rounding of the first
            point = point - compiled(factor)(point) * normal / (normal @ normal)
        return [(point, normal[::-1] * [1, -1])] if normal.any() else []
    direction = np.array([0.0, 1.0] if factor.has(X) else [1.0, 0.0])
    return [
        (low + t * (high - low), direction) for t in sign_changes(factor, lambda t: low + t[..., None] * (high - low))
    ]


def _changes(case: Expr, box: np.ndarray, tolerance: float) -> Iterator[np.ndarray]:
    """The box is cut until one formula holds in each cell. These are the cuts between different formulas."""
    partition, formulas, waiting = Partition.of(box, tolerance), {}, [(0, case)]
    while waiting:
        cell, formula = waiting.pop()
        if (switch := innermost(formula, is_straight)) is None:
            formulas[cell] = formula
            continue
        cells, corners = [cell], partition.at(partition.corners[cell])
        for factor in straight_factors(margin(switch)) or []:
            for line in _zero_lines(factor, corners):
                cells = [half for whole in cells for half in partition.cut(whole, *line) or [whole]]
                if len(partition.cycles) > MOST_CELLS:
                    raise InputError(f"pde: {str(case)[:80]} has over {MOST_CELLS:,} cases. Use fewer, or smooth it.")
        for part in cells:
            positive = bool(compiled(margin(switch))(partition.polygon(part).centre) > 0)
            waiting.append((part, formula.xreplace({switch: branch(switch, positive)})))
    for segment, cell in partition.owner.items():
        if segment[0] < segment[1] and formulas.get(partition.across(segment) or cell) != formulas[cell]:
            yield partition.at(segment)


def formula_interfaces(formulas: Sequence[Expr], domain: Domain) -> np.ndarray:
    """Segments (m, 2, 2), which may reach beyond the domain."""
    (left, bottom), (right, top) = domain.bounds + np.ptp(domain.bounds, axis=0) * [[-1e-3], [1e-3]] * bool(
        domain.curves
    )
    box = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
    cases = sorted({case for formula in formulas for case in _cases(formula)}, key=sympy.default_sort_key)
    # A switch that changes on ellipses may change on lines too, within them or outside.
    mixed = {
        switch for case in cases for switch in case.atoms(*SWITCHES) if is_drawn(switch) and not is_straight(switch)
    }
    factors = {f for switch in mixed for each in branches(margin(switch)) for f in sympy.Mul.make_args(each)}
    cases += sorted((Step(f) for f in factors if straight_factors(f)), key=sympy.default_sort_key)
    return np.reshape([segment for case in cases for segment in _changes(case, box, domain.tolerance)], (-1, 2, 2))


def formula_ovals(formulas: Sequence[Expr]) -> list[Arc]:
    """The circles and ellipses on which the formulas may change."""
    switches = sorted(
        {switch for formula in formulas for switch in formula.atoms(*SWITCHES)}, key=sympy.default_sort_key
    )
    return list(dict.fromkeys(oval for switch in switches for oval in ovals_of(switch) or ()))


def on_edge(formula: Expr, domain: Domain, edge: int) -> tuple[Expr, list[float]]:
    """The formula without switches whose line is the edge itself, and the parameters of the edge at which it changes.

    On its own line a margin is only rounding, so it counts as 0.
    """
    gap, sag = domain.tolerance / domain.lengths[edge], 0.0
    points, aside = (domain.just_inside(edge, np.linspace(0.013, 0.991, 9), depth) for depth in (0, domain.tolerance))
    if (curve := domain.curves.get(edge)) is not None:
        sag = 999 * float(np.abs(np.diff(curve.velocity(np.linspace(0, 1, 1000)), axis=0)).max()) / 4

    def path(t: np.ndarray) -> np.ndarray:
        return domain.vertices[edge] + t[..., None] * domain.sides[edge] if curve is None else curve.at(t)

    def lies_along(switch: Expr) -> bool:
        if not is_spatial(switch):
            return False
        here, there = map(compiled(margin(switch)), (points, aside))
        return bool((np.abs(here) <= np.abs(there - here)).all() and (there != here).any())

    while along := [switch for switch in formula.atoms(*SWITCHES) if lies_along(switch)]:
        formula = formula.xreplace({switch: branch(switch, False) for switch in along})

    def stretches(part: Expr, low: float, high: float) -> Iterator[tuple[float, Expr]]:
        if (switch := innermost(part, is_spatial)) is None:
            yield low, part
            return
        ends = [low]
        for t in low + (high - low) * sign_changes(margin(switch), lambda s: path(low + (high - low) * s), sag):
            if ends[-1] + gap < t < high - gap:
                ends.append(float(t))
        for a, b in zip(ends, [*ends[1:], high], strict=True):
            positive = bool(compiled(margin(switch))(path(np.array(a + 0.45 * (b - a)))) > 0)
            yield from stretches(part.xreplace({switch: branch(switch, positive)}), a, b)

    found = list(stretches(formula, 0.0, 1.0))
    pairs = list(zip(found, found[-1:] + found, strict=False))[0 if curve is not None and curve.closed else 1 :]
    return formula, [t for (t, part), (_, before) in pairs if part != before]
