"""Typed schemas. The schema of a component is the signature of its `_target_`, so users' classes get one too."""

import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, fields, is_dataclass
from difflib import get_close_matches
from types import UnionType
from typing import Annotated, Any, Literal, NoReturn, Union, get_args, get_origin

from tfi_cli.config.hints import Places, dotted_keys
from tfi_cli.errors import InputError, Mistakes, Positive, Range, brief

Formula = Any  # a number or text, which the parser judges


@dataclass(frozen=True)
class Regular:
    sides: Annotated[int, Range(3, 5000)]
    radius: Formula = 1.0
    center: Any = None


@dataclass(frozen=True)
class Circle:
    radius: Formula
    center: Any = None


@dataclass(frozen=True)
class Ellipse:
    radii: Any
    center: Any = None


@dataclass(frozen=True)
class Bending:
    through: Any = None
    center: Any = None
    x: Formula = None
    y: Formula = None
    s: Any = None


@dataclass(frozen=True)
class Shape:
    vertices: Any = None
    curves: dict[str, Any] = field(default_factory=dict)
    file: str | None = None
    layers: Any = None
    join: Positive | None = None
    regular: Regular | None = None
    rectangle: Any = None
    interval: Any = None
    circle: Circle | None = None
    ellipse: Ellipse | None = None


@dataclass(frozen=True)
class RegionShape(Shape):
    constants: dict[str, Formula] = field(default_factory=dict)


@dataclass(frozen=True)
class Geometry(Shape):
    names: dict[str, Any] = field(default_factory=dict)
    holes: dict[str, Any] = field(default_factory=dict)
    regions: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Boundary:
    edges: Any = None
    value: Any = None
    named: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Pde:
    equation: Formula = None
    equations: Any = None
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
class Resampling:
    """New points `every` so many epochs, drawn `by` the sampler or where the residual is large."""

    every: Annotated[int, Range(1)] | None = None
    by: Literal["sampler", "residual"] = "sampler"


@dataclass(frozen=True)
class Span:
    end: Formula
    start: Formula = 0


@dataclass(frozen=True)
class View:
    """Two fields that make a `displacement` or a `velocity`, and what to `colour` their figure by."""

    displacement: Any = None
    velocity: Any = None
    colour: str | None = None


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
    tables: dict[str, Any] = field(default_factory=dict)
    fields: Any = None
    definitions: dict[str, Formula] = field(default_factory=dict)
    view: View = View()
    time: Span | None = None
    initial: Formula = None
    outputs: dict[str, Formula] = field(default_factory=dict)
    constraints: Any = None
    lines: dict[str, Any] = field(default_factory=dict)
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
    log_every: Annotated[int, Range(1)] | None = None
    resampling: Resampling = Resampling()
    init_from: str | None = None
    checkpoint_seconds: Annotated[float, Range(0)] = 30.0


_KINDS = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}
_TRUTH = {"true": True, "false": False, "yes": True, "on": True, "no": False, "off": False}
_NOWHERE = Places()


def _refuse(key: str, value: object, wanted: object) -> NoReturn:
    raise InputError(f"{key}: {brief(value)} is not allowed. It must be {wanted}.")


def convert(value: Any, kind: Any, key: str, places: Places = _NOWHERE) -> Any:
    """`value` as the annotated type `kind`. Types that config files cannot hold are passed through."""
    origin, inner = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        others = [option for option in inner if option is not type(None)]
        if value is None and len(others) < len(inner):
            return None
        return convert(value, others[0], key, places) if len(others) == 1 else value
    if origin is Annotated:
        value = convert(value, inner[0], key)
        for bounds in inner[1:]:
            if isinstance(bounds, Range) and value not in bounds:
                _refuse(key, value, bounds)
    elif origin is Literal and value not in inner:
        _refuse(key, value, " or ".join(map(str, inner)))
    elif origin is list and inner and get_origin(inner[0]) is Annotated:
        if not isinstance(value, list) or not 1 <= len(value) <= 32:
            _refuse(key, value, "a list of 1 to 32 entries")
        return [convert(item, inner[0], key) for item in value]
    elif origin is dict or (is_dataclass(kind) and not is_dataclass(value)):
        if not isinstance(value, dict | None):
            _refuse(key, value, "a mapping of keys to values")
        section = {str(name): item for name, item in (value or {}).items()}
        return section if origin is dict else kind(**arguments(kind, section, key, places=places))
    elif isinstance(kind, type) and kind in _KINDS:
        return _scalar(value, kind, key)
    return value


def _scalar(value: Any, kind: type, key: str) -> Any:
    if value is None:
        raise InputError(f"{key} is empty. Give {_KINDS[kind]}, or remove the key.")
    if kind in (int, float) and isinstance(value, str):  # in quotes, or from an environment variable
        with suppress(ValueError):
            value = int(value) if value.strip().isdecimal() else float(value)
    if kind is bool:
        value = _TRUTH.get(value.lower(), value) if isinstance(value, str) else value
        fits = isinstance(value, bool)
    elif isinstance(value, bool) or not isinstance(value, int | float | str):
        fits = False
    else:
        fits = kind is str or (
            not isinstance(value, str) and abs(value) <= sys.float_info.max and (kind is float or value == int(value))
        )
    if not fits:
        _refuse(key, value, _KINDS[kind])
    return kind(value)


def arguments(
    target: Callable[..., Any], section: dict[str, Any], key: str, skip: int = 0, places: Places = _NOWHERE
) -> dict[str, Any]:
    """Check a section against the signature of `target`, after its first `skip` parameters."""
    parameters = list(inspect.signature(target).parameters.values())[skip:]
    named = {p.name: p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    prefix = f"{key}." if key else ""
    strays = [] if any(p.kind is p.VAR_KEYWORD for p in parameters) else [n for n in section if n not in named]
    meant = {near for name in strays for near in get_close_matches(name, named, n=1)}
    with Mistakes() as mistakes:
        for name in strays:
            owner = "" if target.__module__ == __name__ else f" of {target.__name__}"
            mistakes.add(f"{prefix}{name} is not a key{owner}. {places.remedy(prefix, name, named)}")
        for name, parameter in named.items():
            if parameter.default is parameter.empty and name not in section and name not in meant:
                mistakes.add(f"{prefix}{name} is missing. Add it.")
        return {
            name: mistakes.attempt(convert, value, named[name].annotation, prefix + name, places)
            if name in named
            else value
            for name, value in section.items()
        }


def _section_type(kind: Any) -> Any:
    return next(
        (option for option in (kind, *get_args(kind)) if isinstance(option, type) and is_dataclass(option)), None
    )


def schema_keys(kind: Any, prefix: str = "") -> Iterator[str]:
    for member in fields(kind):
        yield prefix + member.name
        if inner := _section_type(member.type):
            yield from schema_keys(inner, f"{prefix}{member.name}.")


def settings_from(config: dict[str, Any]) -> Settings:
    open_sections = {
        member.name: config.get(member.name) for member in fields(Settings) if get_origin(member.type) is dict
    }
    return convert(config, Settings, "", Places((*schema_keys(Settings), *dotted_keys(open_sections)), config))


def salvaged(kind: Any, section: Any) -> Any:
    """What is sound in a section that was refused, to look for more mistakes in. Misspelt keys are put right.

    None if a key that the section needs is beyond repair.
    """
    types = {member.name: member.type for member in fields(kind)}
    given = {str(name): value for name, value in section.items()} if isinstance(section, dict) else {}
    for name in [name for name in given if name not in types]:
        for near in get_close_matches(name.lower(), types, n=1):
            given[near] = given[name] if given.get(near) in (None, {}) else given[near]
    values = {}
    for name, annotation in types.items():
        try:
            values[name] = convert(given[name], annotation, name)
        except (InputError, KeyError):
            if (inner := _section_type(annotation)) is not None:
                values[name] = salvaged(inner, given.get(name))
            elif get_origin(annotation) is dict:
                values[name] = {}
    try:
        return kind(**values)
    except TypeError:
        return None
