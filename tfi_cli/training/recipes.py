"""The two ways to train: phases on a deep network, or the precise recipe."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import nn

from tfi_cli.errors import InputError
from tfi_cli.formula.program import of_position
from tfi_cli.geometry.quadrature import Rule, corner_rule
from tfi_cli.geometry.samplers import sample
from tfi_cli.jet import Order
from tfi_cli.problem.family import Family
from tfi_cli.problem.losses import Loss
from tfi_cli.problem.model import Model, Solved
from tfi_cli.problem.objective import Objective
from tfi_cli.problem.statement import Problem
from tfi_cli.problem.structure import linear_parts
from tfi_cli.training.adam import Adam
from tfi_cli.training.collocation import collocate, interior_rule
from tfi_cli.training.eigen import rayleigh_ritz
from tfi_cli.training.growth import grow
from tfi_cli.training.lbfgs import LBFGS, MAX_HISTORY
from tfi_cli.training.levenberg import MAX_WEIGHTS, GaussNewton
from tfi_cli.training.minimum import check_minimum
from tfi_cli.training.parametric import solve_family
from tfi_cli.training.phase import Phase
from tfi_cli.training.progress import Observer, Outcome, State
from tfi_cli.training.sizes import Precise
from tfi_cli.training.trainer import Trainer
from tfi_cli.trial.functions import TrialKind


@dataclass(frozen=True)
class Deep:
    """The parts of a recipe that trains all weights. `network` builds one for a number of inputs."""

    kind: TrialKind
    network: Callable[[int], nn.Module]
    loss: Loss
    phases: list[Phase]
    tolerance: float | None
    device: torch.device
    dtype: torch.dtype

    def fresh_network(self, problem: Problem) -> nn.Module:
        """Seeded, whoever wrote it, without touching torch's global generator."""
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(self.loss.seed)
            return self.network(len(problem.vertices) + len(problem.parameters)).double()

    def objective(self, problem: Problem, fast: bool = True) -> Objective:
        model = Model.deep(problem, self.kind, self.fresh_network(problem))
        return Objective(model, self.loss, self.device, self.dtype, fast)


Recipe = Deep | Precise


def rehearse(problem: Problem, recipe: Recipe) -> None:
    """Meet every refusal that training would, before anything is written or replaced."""
    if isinstance(recipe, Precise):
        for member in map(problem.at, problem.settings([0, 1])):
            size = recipe.size(member, 0)
            interior_rule(model := recipe.untrained(member, size), recipe, size)
            if (columns := len(model.expansion or ())) > recipe.optimizer.max_columns():
                raise InputError(
                    f"optimizer.max_megabytes: {recipe.optimizer.max_megabytes:g} is too little for {columns:,} "
                    "units and corner functions. Raise it, or lower network.units."
                )
        return
    model = Model.deep(problem, recipe.kind, recipe.fresh_network(problem))
    recipe.loss.terms(model, max(getattr(phase, "viscosity", 0) for phase in [None, *recipe.phases]))
    for member in map(problem.at, problem.settings([0, 1]) if recipe.loss.ritz and not problem.modes else []):
        check_minimum(member)
    weights = sum(parameter.numel() for parameter in model.trainable())
    for phase in recipe.phases:
        if isinstance(phase, Adam) and phase.batch_size and recipe.loss.ritz:
            raise InputError(
                f"optimizer.adam.batch_size: {phase.batch_size}, but an energy takes all points. Remove it."
            )
        if isinstance(phase, LBFGS) and phase.epochs and phase.history * weights > MAX_HISTORY:
            raise InputError(
                f"optimizer.lbfgs.history: {phase.history} for {weights:,} weights needs "
                f"{16 * phase.history * weights / 1e9:.0f} GB. Use at most {MAX_HISTORY // weights}."
            )
        if isinstance(phase, LBFGS) and phase.log_loss and recipe.loss.ritz:
            raise InputError("optimizer.lbfgs.log_loss: true, but an energy can be negative. Set it to false.")
        if isinstance(phase, GaussNewton) and recipe.loss.ritz:
            raise InputError("optimizer: gauss_newton needs a sum of squares, not an energy. Use optimizer=adam_lbfgs.")
        if isinstance(phase, GaussNewton) and weights > MAX_WEIGHTS:
            raise InputError(
                f"optimizer: gauss_newton takes {MAX_WEIGHTS:,} weights, not {weights:,}. Use a smaller network."
            )


def train(problem: Problem, recipe: Recipe, observer: Observer, state: State | None = None) -> Outcome:
    """`state` is the last that the observer was offered, to resume from."""
    if isinstance(recipe, Precise):
        return train_precise(problem, recipe, observer, state)
    with torch.random.fork_rng(devices=[recipe.device] if recipe.device.type == "cuda" else []):
        trainer = Trainer(recipe.objective(problem), recipe.phases, recipe.loss.seed, observer)
        if state is not None:
            trainer.resume(state)
        outcome = trainer.run()
    if problem.modes and not outcome.failed:
        _normalise_mode(trainer.objective.model, outcome.loss)
    return outcome


def train_precise(problem: Problem, recipe: Precise, observer: Observer, state: State | None) -> Outcome:
    if problem.parameters:
        return solve_family(problem, recipe, observer, state)
    outcome = grow(problem, recipe, rayleigh_ritz if problem.modes else collocate, observer, state)
    if isinstance(model := outcome.model, Model) and model.modes is not None:
        model.eigenvalues, model.modes = model.eigenvalues[: problem.modes], model.modes[: problem.modes].clone()
    return outcome


def _normalise_mode(model: Model, eigenvalue: float) -> None:
    """To a mass of 1 and a positive peak."""
    rule, parts = corner_rule(model.problem.polygon, 4000), linear_parts(model.problem)
    assert parts is not None
    points = torch.tensor(rule.points)
    u = model.jet(points, Order.VALUE, {}).value
    factor = u[u.abs().argmax()].sign() / ((of_position(parts.mass)(points) * u**2) @ torch.tensor(rule.weights)).sqrt()
    coefficients = [] if model.expansion is None else model.expansion.coefficients.tolist()
    model.eigenvalues, model.modes = [eigenvalue], factor * u.new_tensor([[model.scale, *coefficients]])


def restore(problem: Problem, recipe: Recipe, state: State) -> Solved:
    if "members" in state:
        return Family.restore(problem, recipe.kind, state)
    network = recipe.fresh_network(problem).eval() if isinstance(recipe, Deep) else None
    return Model.restore(problem, recipe.kind, network, state)


def training_points(member: Problem, recipe: Recipe) -> Rule:
    """For figures. The precise recipe's are those of its first level."""
    if isinstance(recipe, Deep):
        return sample(recipe.loss.sampler, member.polygon, recipe.loss.seed)
    size = recipe.size(member, 0)
    return interior_rule(recipe.untrained(member, size), recipe, size)
