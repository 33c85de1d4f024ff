"""Problems with fluxes alone, which fix u only up to a constant, and have no solution unless the fluxes balance."""

from dataclasses import replace

import numpy as np
import torch

from tfi_cli.precise.newton import first_jets, linearised
from tfi_cli.precise.patchwork import Patchwork
from tfi_cli.precise.solution import Pieces

BALANCED = 1e-6  # of all that flows
NO_LEVEL = "no constant that is added to u meets the constraint. State one such as mean(u) = 0"


def imbalance(work: Patchwork, leaks: np.ndarray) -> str | None:
    """The residuals add up to the imbalance, whatever u is. It counts once own and fresh points agree on it."""
    if not work.equations.must_balance:
        return None
    forms = linearised(work, first_jets(work, None))
    pairs = zip(forms, work.pieces, strict=True)
    flows = np.concatenate([form.residuals.numpy() * p.factor.scales.flows for form, p in pairs if p.factor])
    own, total = flows.sum(), np.abs(flows).sum()
    if not abs(fresh := float(leaks.sum())) > max(BALANCED * total, 20 * abs(fresh - own)):
        return None
    excess = "leaves than enters" if fresh > 0 else "enters than leaves"
    return (
        f"the fluxes do not balance the source: {abs(fresh):.4g} more {excess}, of {total:.4g} in all. "
        "There is no steady state: correct them, or give u on an edge"
    )


def level_for(work: Patchwork, solution: Pieces, scale: float) -> float | None:
    """The constant that meets the constraint when it is added, by the secant method."""
    (constraint,), measure = solution.problem.constraints, work.recipe.measure
    assert measure is not None
    levels = [0.0, scale or 1.0]
    misses = [measure(constraint, shifted(solution, level), {}) for level in levels]
    while len(levels) < 40 and np.isfinite(misses[-2:]).all():
        if abs(misses[-1]) <= 1e-14 * max(map(abs, misses[:2])) and misses[0] != misses[1]:
            return levels[-1]
        if abs(misses[-1] - misses[-2]) <= 1e-9 * abs(misses[-1]):
            return None
        step = -misses[-1] * (levels[-1] - levels[-2]) / (misses[-1] - misses[-2])
        if len(levels) > 2 and abs(step) <= 1e-11 * max(scale, abs(levels[-1])):
            return levels[-1] + step
        levels.append(levels[-1] + step)
        misses.append(measure(constraint, shifted(solution, levels[-1]), {}))
    return None


def shifted(solution: Pieces, level: float) -> Pieces:
    weights = {cell: torch.cat([own[:1] + level, own[1:]]) for cell, own in solution.weights.items()}
    return replace(solution, weights=weights, _glues={})


def levelled(work: Patchwork, solution: Pieces) -> Pieces | None:
    """At the level that the problem's constraint sets, if it has one."""
    if not solution.problem.floating:
        return solution
    level = level_for(work, solution, max(float(p.samples(solution.weights[p.cell]).abs().max()) for p in work.pieces))
    return None if level is None else shifted(solution, level)
