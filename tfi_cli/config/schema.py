"""Typed schemas. The schema of a component is the signature of its `_target_`, so users' classes get one too."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, field, is_dataclass
from types import UnionType
from typing import Annotated, Any, Literal, NoReturn, Union, get_args, get_origin

from tfi_cli.errors import InputError, Positive, Range, brief, suggest

Formula = Any  # a number or text, which the parser judges


@dataclass(frozen=True)
class Regular:
    sides: Annotated[int, Range(3, 64)]
    radius: Formula = 1.0


@dataclass(frozen=True)
class Geometry:
    vertices: Any = None
    file: str | None = None
    regular: Regular | None = None


@dataclass(frozen=True)
class Boundary:
    edges: Any = None
    value: Any = None


@dataclass(frozen=True)
class Pde:
    equation: Formula = None
    energy: Formula = None
    loss: Literal["collocation", "ritz"] | None = None
    modes: Annotated[int, Range(1, 200)] | None = None


@dataclass(frozen=True)
class Data:
    file: str
    weight: Positive | None = None


@dataclass(frozen=True)
class ReferenceSettings:
    method: Literal["auto", "fem", "none"] = "auto"
    cells: Annotated[int, Range(50, 100_000)] = 3000
    unknowns: dict[str, Formula] = field(default_factory=dict)


@dataclass(frozen=True)
class Settings:
    """The whole config. conf/config.yaml explains the keys."""

    geometry: Geometry
    boundary: Boundary
    pde: Pde
    network: dict[str, Any]
    sampler: dict[str, Any]
    optimizer: dict[str, Any]
    trial: dict[str, Any]
    constants: dict[str, Formula] = field(default_factory=dict)
    exact: Formula = None
    guess: Formula = None
    parameters: dict[str, Any] = field(default_factory=dict)
    parameter_samples: Annotated[int, Range(2, 1000)] | None = None
    unknowns: dict[str, Formula] = field(default_factory=dict)
    data: Data | None = None
    reference: ReferenceSettings = ReferenceSettings()
    name: str = "problem"
    seed: Annotated[int, Range(0, 2**63 - 1000)] = 0
    device: str = "auto"
    dtype: Literal["float64", "float32"] = "float64"
    threads: Annotated[int, Range(1, 1024)] | None = None
    tolerance: Annotated[float, Range(0, 1, above=True)] | None = None
    output_dir: str | None = None
    overwrite: bool = False
    plots: bool = True
    checkpoint_seconds: Annotated[float, Range(0)] = 30.0


_KINDS = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}
_TRUTH = {"yes": True, "on": True, "no": False, "off": False}


def _refuse(key: str, value: object, wanted: object) -> NoReturn:
    raise InputError(f"{key}: {brief(value)} is not allowed. It must be {wanted}.")


def convert(value: Any, kind: Any, key: str) -> Any:
    """`value` as the annotated type `kind`. Types that config files cannot hold are passed through."""
    origin, inner = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        others = [option for option in inner if option is not type(None)]
        if value is None and len(others) < len(inner):
            return None
        return convert(value, others[0], key) if len(others) == 1 else value
    if origin is Annotated:
        value = convert(value, inner[0], key)
        for bounds in inner[1:]:
            if isinstance(bounds, Range) and value not in bounds:
                _refuse(key, value, bounds)
    elif origin is Literal and value not in inner:
        _refuse(key, value, " or ".join(map(str, inner)))
    elif origin is dict or (is_dataclass(kind) and not is_dataclass(value)):
        if not isinstance(value, dict | None):
            _refuse(key, value, "a mapping of keys to values")
        section = {str(name): item for name, item in (value or {}).items()}
        return section if origin is dict else kind(**arguments(kind, section, key))
    elif isinstance(kind, type) and kind in _KINDS:
        return _scalar(value, kind, key)
    return value


def _scalar(value: Any, kind: type, key: str) -> Any:
    if kind is bool:
        value = _TRUTH.get(value.lower(), value) if isinstance(value, str) else value
        fits = isinstance(value, bool)
    elif isinstance(value, bool) or not isinstance(value, int | float | str):
        fits = False
    else:
        fits = kind is str or (
            not isinstance(value, str) and math.isfinite(value) and (kind is float or value == int(value))
        )
    if not fits:
        _refuse(key, value, _KINDS[kind])
    return kind(value)


def arguments(target: Callable[..., Any], section: dict[str, Any], key: str, skip: int = 0) -> dict[str, Any]:
    """Check a section against the signature of `target`, after its first `skip` parameters."""
    parameters = list(inspect.signature(target).parameters.values())[skip:]
    named = {p.name: p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    prefix = f"{key}." if key else ""
    if not any(p.kind is p.VAR_KEYWORD for p in parameters):
        for name in sorted(section.keys() - named.keys()):
            owner = "" if target.__module__ == __name__ else f" of {target.__name__}"
            raise InputError(f"{prefix}{name} is not a key{owner}. {suggest(name, named)}")
    for name, parameter in named.items():
        if parameter.default is parameter.empty and name not in section:
            raise InputError(f"{prefix}{name} is missing. Add it.")
    return {
        name: convert(value, named[name].annotation, prefix + name) if name in named else value
        for name, value in section.items()
    }


def settings_from(config: dict[str, Any]) -> Settings:
    return convert(config, Settings, "")
