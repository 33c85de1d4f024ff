"""The precise recipe, for any problem that it takes."""

import torch

from tfi_cli.errors import InputError
from tfi_cli.geometry.polygon import Polygon
from tfi_cli.geometry.samplers import CornerGauss, sample
from tfi_cli.precise.families.motion import Motion
from tfi_cli.precise.families.parametric import solve_family
from tfi_cli.precise.fit import Steady, fit
from tfi_cli.precise.pieces.patchwork import first_layout
from tfi_cli.precise.refining.growth import grow
from tfi_cli.precise.sizes import Precise
from tfi_cli.precise.solving.eigen import modes
from tfi_cli.precise.solving.forward import forward
from tfi_cli.precise.solving.level import check_constraints
from tfi_cli.precise.stepping.transient import evolve
from tfi_cli.precise.stepping.transient_fit import fit_in_time
from tfi_cli.problem.statement import Problem
from tfi_cli.progress import Observer, Outcome, State

MOST_POINTS = 1_000_000


def _check_parts(member: Problem, recipe: Precise) -> None:
    """Those that the user chose raise their own errors when they are tried."""
    recipe.kind.lifting(member.domain.hull if member.domain.is_convex else Polygon(member.domain.vertices[:3]), ())
    if not isinstance(recipe.sampler, CornerGauss):
        sample(recipe.sampler, member.cells.partition.polygons()[0], recipe.seed)
    _, vertices, partition = first_layout(member)
    for node, (arriving, leaving, *_) in {} if getattr(recipe.kind, "jumps", True) else vertices.jumps.items():
        x, y = partition.nodes[node]
        raise InputError(
            f"boundary: the data jump from {arriving:.15g} to {leaving:.15g} at ({x:.6g}, {y:.6g}). "
            "Set trial.jumps=true."
        )


def _check_size(count: int, fields: int, recipe: Precise) -> None:
    """Of the first `count` pieces."""
    needed = count * recipe.size(recipe.first_level(count, fields)).megabytes * fields**2
    if needed > recipe.optimizer.max_megabytes:
        raise InputError(
            f"optimizer.max_megabytes: {recipe.optimizer.max_megabytes:g} is too little for the first "
            f"{count:,} piece(s), which need {needed:,.0f}. Raise it, or "
            + ("lower network.units." if recipe.wide.units else "simplify the shape.")
        )
    if isinstance(points := getattr(recipe.sampler, "points", None), int) and count * points > MOST_POINTS:
        raise InputError(
            f"sampler.points: {points:,} on each of {count:,} piece(s) do not fit in memory. "
            f"Use at most {MOST_POINTS // count:,}."
        )


def check_precise(problem: Problem, recipe: Precise) -> None:
    for member in map(problem.at, problem.settings([0, 1])):
        _, vertices, partition = first_layout(member)
        _check_parts(member, recipe)
        _check_size(len(partition.cycles), len(member.equations), recipe)
        check_constraints(member, vertices)
    if problem.is_family:
        Motion.of(problem)


@torch.no_grad()
def solve_precisely(problem: Problem, recipe: Precise, observer: Observer, state: State | None) -> Outcome:
    """A state from format 1 is of another solver, which was quick, so the run starts again."""
    state = state if state and state.keys() & {"pieces", "members", "standing"} else None
    if problem.time and problem.unknowns:
        return fit_in_time(problem, recipe, observer, state)
    if problem.time:
        return evolve(problem, {}, recipe, observer, state)
    if problem.parameters:
        return solve_family(problem, recipe, observer, state)
    if problem.unknowns:
        return fit(problem, recipe, observer, state, Steady(problem, recipe, state))
    return grow(problem, recipe, modes if problem.modes else forward, observer, state)
