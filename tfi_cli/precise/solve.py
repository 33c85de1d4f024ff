"""The precise recipe, for any problem that it takes."""

from tfi_cli.errors import InputError
from tfi_cli.precise.collocation import collocate, interior_rule
from tfi_cli.precise.eigen import rayleigh_ritz
from tfi_cli.precise.growth import grow
from tfi_cli.precise.parametric import solve_family
from tfi_cli.precise.sizes import Precise
from tfi_cli.problem.statement import Problem
from tfi_cli.progress import Observer, Outcome, State
from tfi_cli.trial.model import Model


def check_precise(problem: Problem, recipe: Precise) -> None:
    for member in map(problem.at, problem.settings([0, 1])):
        size = recipe.size(member, 0)
        interior_rule(model := recipe.untrained(member, size), recipe, size)
        if (columns := len(model.expansion or ())) > recipe.optimizer.max_columns():
            raise InputError(
                f"optimizer.max_megabytes: {recipe.optimizer.max_megabytes:g} is too little for {columns:,} "
                "units and corner functions. Raise it, or lower network.units."
            )


def solve_precisely(problem: Problem, recipe: Precise, observer: Observer, state: State | None) -> Outcome:
    if problem.parameters:
        return solve_family(problem, recipe, observer, state)
    outcome = grow(problem, recipe, rayleigh_ritz if problem.modes else collocate, observer, state)
    if isinstance(model := outcome.model, Model) and model.modes is not None:
        model.eigenvalues, model.modes = model.eigenvalues[: problem.modes], model.modes[: problem.modes].clone()
    return outcome
