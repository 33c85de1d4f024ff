"""A recipe that trains all weights of a deep network, in phases."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import nn

from tfi_cli.errors import InputError
from tfi_cli.formula.program import of_position
from tfi_cli.geometry.quadrature import corner_rule
from tfi_cli.jet import Order
from tfi_cli.problem.statement import Problem
from tfi_cli.problem.structure import linear_parts
from tfi_cli.progress import Observer, Outcome, State
from tfi_cli.training.adam import Adam
from tfi_cli.training.lbfgs import LBFGS, MAX_HISTORY
from tfi_cli.training.levenberg import MAX_WEIGHTS, GaussNewton
from tfi_cli.training.losses import Loss
from tfi_cli.training.objective import Objective
from tfi_cli.training.phase import Phase
from tfi_cli.training.randomness import Generators
from tfi_cli.training.trainer import Trainer
from tfi_cli.trial.functions import TrialKind
from tfi_cli.trial.model import Model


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
        """Seeded, whoever wrote it, without touching torch's global generators."""
        with (generators := Generators(self.device)).borrowed():
            generators.seed(self.loss.seed)
            return self.network(len(problem.vertices) + len(problem.parameters)).double()

    def objective(self, problem: Problem, fast: bool = True) -> Objective:
        model = Model.deep(problem, self.kind, self.fresh_network(problem))
        return Objective(model, self.loss, self.device, self.dtype, fast)


def check_deep(problem: Problem, recipe: Deep) -> None:
    """Meet every refusal that training would, before anything is written or replaced."""
    model = Model.deep(problem, recipe.kind, recipe.fresh_network(problem))
    recipe.loss.terms(model, max(getattr(phase, "viscosity", 0) for phase in [None, *recipe.phases]))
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


def train_deep(problem: Problem, recipe: Deep, observer: Observer, state: State | None = None) -> Outcome:
    """`state` is the last that the observer was offered, to resume from."""
    with Generators(recipe.device).borrowed():
        trainer = Trainer(recipe.objective(problem), recipe.phases, recipe.loss.seed, observer)
        if state is not None:
            trainer.resume(state)
        outcome = trainer.run()
    if problem.modes and not outcome.failed:
        _normalise_mode(trainer.objective.model, outcome.loss)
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
