"""A recipe that trains all weights of a deep network, in phases."""

from collections.abc import Callable
from dataclasses import dataclass, field

import torch
from torch import nn

from tfi_cli.errors import InputError
from tfi_cli.formula.program import of_position
from tfi_cli.geometry.samplers import CornerGauss, sample_cells
from tfi_cli.jet import Order
from tfi_cli.problem.statement import Problem
from tfi_cli.problem.structure import linear_parts
from tfi_cli.progress import Observer, Outcome, State
from tfi_cli.training import broyden
from tfi_cli.training.adam import Adam
from tfi_cli.training.broyden import Broyden
from tfi_cli.training.descent import QuasiNewton
from tfi_cli.training.diagnosis import faults_of
from tfi_cli.training.lbfgs import LBFGS, MAX_HISTORY
from tfi_cli.training.levenberg import MAX_WEIGHTS, GaussNewton
from tfi_cli.training.losses import Loss
from tfi_cli.training.objective import Objective
from tfi_cli.training.phase import Phase
from tfi_cli.training.randomness import Generators
from tfi_cli.training.trainer import Routine, Trainer
from tfi_cli.trial.functions import TrialKind, inputs_for
from tfi_cli.trial.inputs import Inputs
from tfi_cli.trial.model import Computed, Model

RITZ_REACH = 8.0  # times the estimated scale: an energy is so flat about g that a network of that size may not move


@dataclass(frozen=True)
class Deep:
    """The parts of a recipe that trains all weights. `network` builds one for a number of inputs.

    `harmonic` are the coordinates, if they are not Wachspress's. `start` is an earlier model to start from.
    """

    kind: TrialKind
    network: Callable[[int], nn.Module]
    loss: Loss
    phases: list[Phase]
    tolerance: float | None
    device: torch.device
    dtype: torch.dtype
    routine: Routine = field(default_factory=Routine)
    harmonic: Computed | None = None
    start: State | None = None

    def inputs(self, problem: Problem) -> int:
        shape = problem.at(problem.typical_setting()).cornered.shape
        return len(Inputs.of(shape, inputs_for(problem, self.kind))) + len(problem.parameters)

    def fresh_networks(self, problem: Problem) -> list[nn.Module]:
        """One for each field. Seeded, whoever wrote it, without touching torch's global generators."""
        with (generators := Generators(self.device)).borrowed():
            generators.seed(self.loss.seed)
            return [self.network(self.inputs(problem)).double() for _ in problem.equations]

    def model(self, problem: Problem) -> Model:
        model = Model.deep(problem, self.kind, self.fresh_networks(problem), self.harmonic)
        if self.loss.ritz and not (self.kind.scale or problem.modes):
            model.scale *= RITZ_REACH
        if self.start is not None:
            if len(earlier := [self.start, *self.start.get("others", [])]) != len(model.members):
                raise InputError(f"init_from: that run has {len(earlier)} field(s). Use one with {len(model.members)}.")
            for member, state in zip(model.members, earlier, strict=True):
                _take_over(member, state)
        return model

    def objective(self, problem: Problem, fast: bool = True, state: State | None = None) -> Objective:
        """`state` is a checkpoint, whose weights are counted in its own scales."""
        model = self.model(problem)
        if state is not None and "scale" in state:
            for member, scale in zip(model.members, [state["scale"], *state.get("other_scales", [])], strict=True):
                member.scale = scale
        elif state is not None and self.kind.scale is None:
            model.as_in_format_1()
        return Objective(model, self.loss, self.device, self.dtype, fast)


def _take_over(model: Model, earlier: State) -> None:
    """The network and its scale; and the corner functions' weights and the unknowns, if there are as many."""
    assert model.network is not None
    try:
        model.network.load_state_dict(earlier.get("network") or {})
    except RuntimeError:
        shapes = [
            [tuple(w.shape) for w in own.values()][:3]
            for own in (earlier.get("network") or {}, model.network.state_dict())
        ]
        raise InputError(
            f"init_from: that run's first weights are {shapes[0] or 'of no deep network'}, but ours {shapes[1]}. "
            "Use a run with the same network and as many inputs."
        ) from None
    if not (scale := model.kind.scale) or scale == earlier["scale"]:
        model.scale = earlier["scale"]
    else:
        raise InputError(f"trial.scale: {scale:g}, but init_from has {earlier['scale']:g}. Set it to null.")
    own, theirs = model.expansion, earlier["expansion"]
    if own is not None and theirs is not None and len(theirs["coefficients"]) == len(own):
        own.coefficients.data.copy_(theirs["coefficients"] * theirs.get("scale", 1) / own.scale)
    if len(earlier["unknowns"]) == len(model.sizes):
        model.unknowns.data.copy_(
            model.unknowns.new_tensor(earlier["unknowns"]) / model.unknowns.new_tensor(model.sizes)
        )


def check_deep(problem: Problem, recipe: Deep) -> None:
    """Meet every refusal that training would, before anything is written or replaced."""
    model = recipe.model(problem)
    recipe.loss.terms(model, max(getattr(phase, "viscosity", 0) for phase in [None, *recipe.phases]))
    weights = sum(parameter.numel() for parameter in model.trainable())
    for phase in recipe.phases:
        if isinstance(phase, Adam) and phase.batch_size and recipe.loss.ritz:
            raise InputError(f"optimizer: batch_size is {phase.batch_size}, but an energy takes all points. Remove it.")
        if isinstance(phase, LBFGS) and phase.epochs and phase.history * weights > MAX_HISTORY:
            raise InputError(
                f"optimizer.lbfgs.history: {phase.history} for {weights:,} weights needs "
                f"{16 * phase.history * weights / 1e9:.0f} GB. Use at most {MAX_HISTORY // weights}."
            )
        if isinstance(phase, QuasiNewton) and phase.log_loss and recipe.loss.ritz:
            raise InputError("optimizer: log_loss is true, but an energy can be negative. Set it to false.")
        if isinstance(phase, Broyden) and phase.epochs and weights > broyden.MAX_WEIGHTS:
            raise InputError(f"optimizer: broyden takes {broyden.MAX_WEIGHTS:,} weights, not {weights:,}. Use soap.")
        if isinstance(phase, GaussNewton) and recipe.loss.ritz:
            raise InputError("optimizer: gauss_newton needs a sum of squares, not an energy. Use optimizer=adam_lbfgs.")
        if isinstance(phase, GaussNewton) and weights > MAX_WEIGHTS:
            raise InputError(
                f"optimizer: gauss_newton takes {MAX_WEIGHTS:,} weights, not {weights:,}. Use a smaller network."
            )


def train_deep(problem: Problem, recipe: Deep, observer: Observer, state: State | None = None) -> Outcome:
    """`state` is the last that the observer was offered, to resume from."""
    with Generators(recipe.device).borrowed():
        trainer = Trainer(
            recipe.objective(problem, state=state), recipe.phases, recipe.loss.seed, observer, recipe.routine
        )
        if state is not None:
            trainer.resume(state)
        outcome = trainer.run()
    if problem.modes and not outcome.failed:
        _normalise_mode(trainer.objective.model, outcome.loss)
    curved = problem.second_order and not recipe.loss.ritz
    network = trainer.objective.model.network
    assert network is not None
    outcome.warnings = tuple(faults_of(network, recipe.inputs(problem), curved))
    return outcome


def _normalise_mode(model: Model, eigenvalue: float) -> None:
    """To a mass of 1 and a positive peak."""
    rule, parts = sample_cells(CornerGauss(4000), model.pieces({}).polygons(), 0), linear_parts(model.problem)
    assert parts is not None
    points = torch.tensor(rule.points)
    u = model.jet(points, Order.VALUE, {}).value
    factor = u[u.abs().argmax()].sign() / ((of_position(parts.mass)(points) * u**2) @ torch.tensor(rule.weights)).sqrt()
    coefficients = [] if model.expansion is None else model.expansion.coefficients.tolist()
    model.eigenvalues, model.modes = [eigenvalue], factor * u.new_tensor([[model.scale, *coefficients]])
