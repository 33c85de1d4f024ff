"""From settings to a recipe whose parts fit each other and the problem."""

import re
from dataclasses import replace
from typing import Any, get_args

import torch

from tfi_cli.ambient import machine_bytes
from tfi_cli.config.compose import Composer
from tfi_cli.config.documents import RECIPE_GROUPS, Config
from tfi_cli.config.network import network_factory
from tfi_cli.config.schema import Resampling, Settings
from tfi_cli.config.targets import build, locate
from tfi_cli.errors import InputError, Mistakes, brief
from tfi_cli.formula.tabulated import worthwhile_tolerance
from tfi_cli.geometry.samplers import CornerGauss, Delaunay, Grid, MappedGrid, Quadrature
from tfi_cli.precise.sizes import LeastSquares, Precise
from tfi_cli.problem.statement import Problem
from tfi_cli.problem.unrolled import as_trained
from tfi_cli.training.losses import Loss
from tfi_cli.training.phase import Phase
from tfi_cli.training.recipe import Deep
from tfi_cli.training.trainer import Routine
from tfi_cli.trial.functions import Coons, Soft, Transfinite, TrialKind
from tfi_cli.trial.waves import Wide

DEFAULT_TOLERANCE, SYSTEM_TOLERANCE = 1e-10, 1e-6  # what takes seconds; the second also serves in time
SECONDS, SYSTEM_SECONDS, TIME_SECONDS = 60.0, 300.0, 900.0  # caps, a few times what a hard case takes
POINTS_PER_WEIGHT, FEWEST_POINTS, MOST_POINTS = 2, 900, 20_000  # with fewer a network overfits
_FIXED = (Grid, MappedGrid, Delaunay, Quadrature, CornerGauss)
Recipe = Deep | Precise


def choose_device(name: str) -> torch.device:
    if not re.fullmatch(r"auto|cpu|cuda(:(0|[1-9]\d?))?", name):
        raise InputError(f"device: {brief(name)} is not allowed. It must be auto, cpu, cuda or cuda:N.")
    count = torch.cuda.device_count() if name != "cpu" and torch.cuda.is_available() else 0
    device = torch.device(("cuda" if count else "cpu") if name == "auto" else name)
    if device.type == "cuda" and (device.index or 0) >= count:
        raise InputError(f"device: {name} is not available, since torch finds {count} CUDA device(s). Use device=cpu.")
    return device


def adapted(config: Config, problem: Problem) -> Config:
    """A first-order equation has no smooth solution for the wide layer, so `precise` hands it to `viscous`."""
    if problem.second_order or config["network"].get("_target_") != "tfi_cli.trial.waves.Wide":
        return config
    precise, viscous = (Composer().compose([f"preset={name}"]) for name in ("precise", "viscous"))
    for group in RECIPE_GROUPS:
        if config[group] != precise[group]:
            raise InputError(
                f"{group}: its settings are for the wide layer, which cannot solve a first-order equation. "
                "Choose preset=viscous, and set the keys of that."
            )
    return config | {group: viscous[group] for group in RECIPE_GROUPS} | {"trial": config["trial"] | {"corners": False}}


def _kind(settings: Settings, trusted: bool) -> Any:
    kind = build(settings.trial, "trial", trusted)
    if not isinstance(kind, get_args(TrialKind)):
        raise InputError(
            f"trial._target_: {settings.trial['_target_']} is no trial function. Choose one from tfi list."
        )
    return kind


def _phases(optimizer: Any) -> list[Phase]:
    phases = optimizer if isinstance(optimizer, list) else [optimizer]
    if not all(hasattr(phase, "epoch") and hasattr(phase, "epochs") for phase in phases):
        raise InputError(
            "optimizer._target_: a phase needs `epochs` and `epoch(objective, state, generator)`. Add them."
        )
    return phases


def _precise(settings: Settings, problem: Problem, parts: dict[str, Any], device: torch.device) -> Precise:
    if settings.pde.loss == "ritz" and not problem.modes:
        raise InputError(
            "pde.loss: the precise recipe has no ritz loss. Remove it, or add preset=paper sampler=quadrature."
        )
    faults = {
        "trial: the precise recipe needs tfi or coons": not isinstance(parts["kind"], Transfinite | Coons),
        "trial.scale: the wide layer scales itself": parts["kind"].scale not in (None, 1),
        "trial.coordinates: the pieces are lifted without harmonic ones": getattr(parts["kind"], "coordinates", "")
        == "harmonic",
        "trial.inputs: the wide layer sees x and y": parts["kind"].inputs != "auto",
        "resampling: the precise recipe refines instead": settings.resampling != Resampling(),
        "log_every: the precise recipe logs every solve": settings.log_every is not None,
        "init_from: the precise recipe needs no start": settings.init_from is not None,
        f"dtype: the precise recipe needs float64, not {settings.dtype}": settings.dtype != "float64",
        "parameter_samples: the precise recipe chooses them itself": settings.parameter_samples is not None,
        "unknowns: the precise recipe takes parameters or unknowns, not both": problem.is_family and problem.unknowns,
        "sampler: its eigenproblems and intervals need sampler=gauss": (problem.modes or problem.height)
        and not isinstance(parts["sampler"], CornerGauss),
    }
    if found := [fault for fault in faults if faults[fault]]:
        remedy = "Change that, or choose a deep network with preset=paper or preset=newton."
        raise InputError(*(f"{fault}. {remedy}" for fault in found))
    tolerance = settings.tolerance or max(
        SYSTEM_TOLERANCE if len(problem.equations) > 1 or problem.time else DEFAULT_TOLERANCE,
        worthwhile_tolerance(problem.tables),
    )
    if parts["optimizer"].max_seconds is None:
        seconds = TIME_SECONDS if problem.time else SYSTEM_SECONDS if problem.system else SECONDS
        parts["optimizer"] = replace(parts["optimizer"], max_seconds=seconds)
    return Precise(**parts, tolerance=tolerance, seed=settings.seed, device=device)


def _loss(settings: Settings, problem: Problem, kind: TrialKind, sampler: Any) -> Loss:
    ritz = settings.pde.loss == "ritz" if settings.pde.loss else bool(problem.modes or problem.energy is not None)
    if problem.modes and (problem.modes > 1 or not ritz or isinstance(kind, Soft)):
        raise InputError(
            f"pde.modes: {problem.modes} here, but a deep network finds only the first mode, by the Rayleigh quotient "
            "with exact edges. Use preset=precise, or pde.modes=1 with the default loss and trial=tfi."
        )
    if ritz and problem.unknowns:
        raise InputError("pde.loss: ritz cannot find unknowns, which would just lower the energy. Use collocation.")
    if (
        ritz
        and settings.sampler["_target_"].startswith("tfi_cli.")
        and not isinstance(sampler, Quadrature | CornerGauss)
    ):
        raise InputError("sampler: an energy needs the weights of a quadrature rule. Use sampler=quadrature or gauss.")
    if problem.guess is not None and not (problem.guess.is_Number and problem.fluxes):
        raise InputError(f"guess: a deep network takes only a number, with flux edges, not {problem.guess}. Remove it.")
    if settings.parameter_samples and not problem.parameters:
        raise InputError(f"parameter_samples: {settings.parameter_samples}, but there are no parameters. Remove it.")
    if (resampling := settings.resampling).every is None and resampling.by != "sampler":
        raise InputError(f"resampling.by: {resampling.by}, but resampling.every is not set. Give a number of epochs.")
    if resampling.every and resampling.by == "residual" and ritz:
        raise InputError("resampling.by: residual would spoil the quadrature of an energy. Use collocation.")
    if resampling.every and resampling.by == "sampler" and isinstance(sampler, _FIXED):
        raise InputError(
            "resampling.every: this sampler always gives the same points. Use sampler=lhs, sobol or random."
        )
    samples = settings.parameter_samples or {1: 11, 2: 6}.get(len(problem.parameters), 3)
    return Loss(sampler, settings.seed, ritz, samples)


def _check_memory(recipe: Deep, problem: Problem) -> None:
    """For each point, training keeps the jets of lambda and a row of the lifting matrix for each channel."""
    sampler, edges = recipe.loss.sampler, len(problem.vertices)
    count = sampler.cells * sampler.order**2 // 3 if isinstance(sampler, Quadrature) else getattr(sampler, "points", 0)
    points = (count if isinstance(count, int) else 0) * recipe.loss.samples ** len(problem.parameters)
    needed = 8 * points * edges * (16 + 2 * 3 * 40)
    available = machine_bytes()
    if needed > available:
        raise InputError(
            f"sampler: {points:,} points on {edges} edges may need {needed / 1e9:.0f} GB, "
            f"and there are {available / 1e9:.0f}. Use fewer points."
        )


def _network(section: dict[str, Any], trusted: bool) -> Any:
    if locate(section, "network", trusted) is Wide:
        return build(section, "network", trusted)
    return network_factory(section, trusted)


def recipe_parts(settings: Settings, trusted: bool = True) -> tuple[Any, ...]:
    """The trial kind, device, network, sampler and optimizer: what can be checked without the problem."""
    with Mistakes() as mistakes:
        return (
            mistakes.attempt(_kind, settings, trusted),
            mistakes.attempt(choose_device, settings.device),
            mistakes.attempt(_network, settings.network, trusted),
            mistakes.attempt(build, settings.sampler, "sampler", trusted),
            mistakes.attempt(build, settings.optimizer, "optimizer", trusted),
        )


def build_recipe(settings: Settings, problem: Problem, trusted: bool = True) -> Recipe:
    kind, device, network, sampler, optimizer = recipe_parts(settings, trusted)
    if isinstance(network, Wide) != isinstance(optimizer, LeastSquares):
        raise InputError("network=wide and optimizer=least_squares work only together. Choose both, or neither.")
    if isinstance(network, Wide):
        parts = {"kind": kind, "wide": network, "sampler": sampler, "optimizer": optimizer}
        return _precise(settings, problem, parts, device)
    problem = as_trained(problem)
    if problem.time and settings.dtype != "float64":
        raise InputError("dtype: on a plane shape, a deep network in time needs float64. Remove that key.")
    loss, dtype = _loss(settings, problem, kind, sampler), getattr(torch, settings.dtype)
    routine = Routine(settings.log_every, settings.resampling.every, settings.resampling.by == "residual")
    recipe = Deep(kind, network, loss, _phases(optimizer), settings.tolerance, device, dtype, routine)
    if isinstance(sampler, Grid) and sampler.points is None:
        weights = sum(parameter.numel() for parameter in recipe.fresh_networks(problem)[0].parameters())
        count = min(max(POINTS_PER_WEIGHT * weights, FEWEST_POINTS), MOST_POINTS) // (3 if problem.parameters else 1)
        recipe = replace(recipe, loss=replace(loss, sampler=replace(sampler, points=count)))
    _check_memory(recipe, problem)
    return recipe
