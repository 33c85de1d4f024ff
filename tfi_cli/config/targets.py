"""Turning a section with a `_target_` into an object."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import torch

from tfi_cli.config.hints import Places, dotted_keys
from tfi_cli.config.paths import starting_folder
from tfi_cli.config.schema import arguments, convert
from tfi_cli.errors import Epochs, InputError, Mistakes
from tfi_cli.training.adapter import TorchPhase
from tfi_cli.training.phase import in_order

# Run folders store these names, so they must go on resolving.
OWN = frozenset(
    f"tfi_cli.{module}.{name}"
    for module, names in {
        "geometry.samplers": "Grid MappedGrid Delaunay Random Sobol LatinHypercube Quadrature CornerGauss",
        "trial.networks": "MLP Siren",
        "trial.waves": "Wide",
        "trial.functions": "Transfinite Coons Distance Soft",
        "training.phase": "in_order",
        "training.adam": "Adam",
        "training.lbfgs": "LBFGS",
        "training.broyden": "Broyden",
        "training.soap": "SOAP",
        "training.levenberg": "GaussNewton",
        "training.sizes": "LeastSquares",
    }.items()
    for name in names.split()
)


@contextmanager
def _working_directory_importable() -> Iterator[None]:
    folders = [str(Path.cwd()), str(starting_folder())]
    sys.path += folders
    try:
        yield
    finally:
        for folder in folders:  # the module may have added to the path itself
            del sys.path[len(sys.path) - 1 - sys.path[::-1].index(folder)]


def locate(section: dict[str, Any], key: str, trusted: bool) -> Callable[..., Any]:
    name = section.get("_target_")
    if not isinstance(name, str):
        raise InputError(f"{key}._target_ is missing. Choose an option from tfi list, or name a class.")
    if name not in OWN and not trusted:
        raise InputError(
            f"{key}._target_: {name} is not part of tfi, and importing it would run its code. "
            "If you trust this run folder, add --trust (in Python, trust=True)."
        )
    try:
        with _working_directory_importable():
            target = resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"{key}._target_: cannot import {name} ({error}). Check the name and PYTHONPATH.") from None
    if not callable(target):
        raise InputError(f"{key}._target_: {name} is not a class or a function. Name one.")
    return target


def prepare(section: dict[str, Any], key: str, trusted: bool, skip: int = 0) -> partial[Any]:
    """The target with its checked arguments. Its first `skip` arguments are left to the caller."""
    target = locate(section, key, trusted)
    values = {name: value for name, value in section.items() if name != "_target_"}
    parts = {name: value for name, value in values.items() if isinstance(value, dict) and "_target_" in value}
    places = Places(tuple(dotted_keys(parts, f"{key}.")))
    with Mistakes() as mistakes:
        for name in [name for name in values if name not in parts] if target is in_order else ():
            mistakes.add(f"{key}.{name} is not a phase. {places.remedy(f'{key}.', name, parts)}")
        values |= {name: mistakes.attempt(build, part, f"{key}.{name}", trusted) for name, part in parts.items()}
        return partial(target, **arguments(target, values, key, skip, places))


def build(section: dict[str, Any], key: str, trusted: bool) -> Any:
    target = locate(section, key, trusted)
    if isinstance(target, type) and issubclass(target, torch.optim.Optimizer):
        rest = {name: value for name, value in section.items() if name != "epochs"}
        return TorchPhase(prepare(rest, key, trusted, skip=1), convert(section.get("epochs"), Epochs, f"{key}.epochs"))
    return prepare(section, key, trusted)()
