"""The choice between the two solvers."""

from dataclasses import replace

import numpy as np

from tfi_cli.answers.estimate import has_a_rival, judge
from tfi_cli.answers.outputs import evaluate
from tfi_cli.config.recipe import Recipe
from tfi_cli.job.minimum import check_minimum
from tfi_cli.precise.family import Family
from tfi_cli.precise.harmonic import Harmonic, harmonic_coordinates
from tfi_cli.precise.patchwork import Patchwork
from tfi_cli.precise.sizes import Precise
from tfi_cli.precise.solution import Pieces
from tfi_cli.precise.solve import check_precise, solve_precisely
from tfi_cli.problem.checks import check_for_one_network
from tfi_cli.problem.statement import Problem
from tfi_cli.progress import Observer, Outcome, Solved, State
from tfi_cli.training.recipe import Deep, check_deep, train_deep
from tfi_cli.trial.first_family import FirstFamily
from tfi_cli.trial.functions import needs_harmonic
from tfi_cli.trial.model import Model


def equipped(problem: Problem, recipe: Deep) -> Deep:
    """With what a deep network needs from the precise recipe: harmonic coordinates, and a judge of its error."""
    harmonic = harmonic_coordinates(problem) if needs_harmonic(problem, recipe.kind) else None
    is_good = judge(problem, recipe.tolerance) if recipe.tolerance and has_a_rival(problem) else None
    return replace(recipe, harmonic=harmonic, routine=replace(recipe.routine, is_good=is_good))


def rehearse(problem: Problem, recipe: Recipe) -> None:
    """Meet every refusal that training would, before anything is written or replaced."""
    if isinstance(recipe, Precise):
        return check_precise(problem, recipe)
    check_for_one_network(problem, recipe.loss.ritz)
    check_deep(problem, equipped(problem, recipe))
    for member in map(problem.at, problem.settings([0, 1]) if recipe.loss.ritz and not problem.modes else []):
        check_minimum(member)


def train(problem: Problem, recipe: Recipe, observer: Observer, state: State | None = None) -> Outcome:
    """`state` is the last that the observer was offered, to resume from."""
    if isinstance(recipe, Precise):
        return solve_precisely(problem, replace(recipe, measure=evaluate), observer, state)
    return train_deep(problem, equipped(problem, recipe), observer, state)


def restore(problem: Problem, recipe: Recipe, state: State) -> Solved:
    """In format 1, the precise recipe gave a Model with no network, or a FirstFamily of those."""
    if "partition" in state:
        return Pieces.restore(problem, recipe.kind, state)
    if "counts" in state:
        return (Family if "solutions" in state else FirstFamily).restore(problem, recipe.kind, state)
    networks = [own.eval() for own in recipe.fresh_networks(problem)] if isinstance(recipe, Deep) else []
    harmonic = Harmonic.restore(problem, state["coordinates"]) if state.get("coordinates") else None
    return Model.restore(problem, recipe.kind, networks, state, harmonic)


def training_points(member: Problem, recipe: Recipe) -> np.ndarray:
    """For figures. The precise recipe's are those inside its first pieces."""
    if isinstance(recipe, Deep):
        return recipe.loss.rule(member.cornered).points
    return np.concatenate(
        [piece.rows.points[: piece.rows.inner].numpy() for piece in Patchwork(member, recipe).update()]
    )
