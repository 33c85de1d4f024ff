"""The choice between the two solvers."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tfi_cli.answers.estimate import has_a_rival, judge
from tfi_cli.answers.outputs import evaluate
from tfi_cli.config.recipe import Recipe
from tfi_cli.job.minimum import check_minimum
from tfi_cli.precise.families.family import Family
from tfi_cli.precise.harmonic import Harmonic, harmonic_coordinates
from tfi_cli.precise.pieces.patchwork import Patchwork
from tfi_cli.precise.sizes import Precise
from tfi_cli.precise.solution import Pieces
from tfi_cli.precise.solve import check_precise, solve_precisely
from tfi_cli.precise.stepping.evolution import Evolution
from tfi_cli.problem.checks import check_for_one_network
from tfi_cli.problem.statement import Problem
from tfi_cli.problem.unrolled import as_trained
from tfi_cli.progress import Observer, Outcome, Record, Shelf, Solved, State
from tfi_cli.training.recipe import Deep, check_deep, train_deep
from tfi_cli.trial.first_family import FirstFamily
from tfi_cli.trial.functions import needs_harmonic
from tfi_cli.trial.model import Model
from tfi_cli.trial.unrolled import as_stated


class _AsStated(Observer):
    """Shows another observer the models of the problem as it was stated."""

    def __init__(self, problem: Problem, observer: Observer) -> None:
        self.problem, self.observer = problem, observer

    def record(self, records: list[Record], total: int | None, model: Solved | None) -> None:
        self.observer.record(records, total, model and as_stated(self.problem, model))

    def checkpoint(self, state: Callable[[], State]) -> bool:
        return self.observer.checkpoint(state)


def equipped(problem: Problem, recipe: Deep) -> Deep:
    """With what a deep network needs from the precise recipe: harmonic coordinates, and a judge of its error."""
    harmonic = harmonic_coordinates(trained) if needs_harmonic(trained := as_trained(problem), recipe.kind) else None
    meets = judge(problem, recipe.tolerance) if recipe.tolerance and has_a_rival(problem) else None
    is_good = None if meets is None else lambda model: meets(as_stated(problem, model))
    return replace(recipe, harmonic=harmonic, routine=replace(recipe.routine, is_good=is_good))


def rehearse(problem: Problem, recipe: Recipe) -> None:
    """Meet every refusal that training would, before anything is written or replaced."""
    if isinstance(recipe, Precise):
        return check_precise(problem, recipe)
    check_for_one_network(problem, recipe.loss.ritz)
    check_deep(as_trained(problem), equipped(problem, recipe))
    for member in map(problem.at, problem.settings([0, 1]) if recipe.loss.ritz and not problem.modes else []):
        check_minimum(member)


def train(problem: Problem, recipe: Recipe, observer: Observer, state: State | None = None) -> Outcome:
    """`state` is the last that the observer was offered, to resume from."""
    if isinstance(recipe, Precise):
        return solve_precisely(problem, replace(recipe, measure=evaluate), observer, state)
    outcome = train_deep(as_trained(problem), equipped(problem, recipe), _AsStated(problem, observer), state)
    return replace(outcome, model=outcome.model and as_stated(problem, outcome.model))


def restore(problem: Problem, recipe: Recipe, state: State, shelf: Shelf) -> Solved:
    """In format 1, the precise recipe gave a Model with no network, or a FirstFamily of those."""
    if "stamps" in state and isinstance(recipe, Precise):
        return Evolution.restore(problem, replace(recipe, measure=evaluate), shelf, state)
    if "partition" in state:
        return Pieces.restore(problem, recipe.kind, state)
    if "counts" in state:
        return (Family if "solutions" in state else FirstFamily).restore(problem, recipe.kind, state)
    networks = [own.eval() for own in recipe.fresh_networks(as_trained(problem))] if isinstance(recipe, Deep) else []
    harmonic = Harmonic.restore(problem, state["coordinates"]) if state.get("coordinates") else None
    return as_stated(problem, Model.restore(as_trained(problem), recipe.kind, networks, state, harmonic))


def training_points(member: Problem, recipe: Recipe) -> np.ndarray:
    """For figures. The precise recipe's are those inside its first pieces."""
    if isinstance(recipe, Deep):
        return recipe.loss.rule(member.cornered).points
    return np.concatenate(
        [piece.rows.points[: piece.rows.inner].numpy() for piece in Patchwork(member, recipe).update()]
    )
