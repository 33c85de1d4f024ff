"""From settings to a checked problem."""

import keyword
import re
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from sympy import Dummy, Expr, Float, Symbol

from tfi_cli.config.equations import Vocabulary, read_equations
from tfi_cli.config.fields import check_fields, field_names
from tfi_cli.config.observations import observations, read_data, read_unknowns
from tfi_cli.config.outline import read_outline
from tfi_cli.config.outputs import with_outputs
from tfi_cli.config.regions import read_regions
from tfi_cli.config.sampled import read_tables, with_tables
from tfi_cli.config.schema import Settings
from tfi_cli.config.shapes import HEIGHT, Names, interval_ends, sound
from tfi_cli.config.text import items
from tfi_cli.config.time import read_span, with_time
from tfi_cli.config.view import with_view
from tfi_cli.errors import InputError, Mistakes, brief, each
from tfi_cli.formula.fields import field_called, spoken
from tfi_cli.formula.parse import RESERVED, Parser
from tfi_cli.formula.symbols import FIELD, T, U, X, Y, with_fields
from tfi_cli.problem.axis import revolved
from tfi_cli.problem.conditions import Condition, Flux, Mixed, Samples, Value
from tfi_cli.problem.statement import Problem, System, typical_setting

MAX_PARAMETERS, MAX_UNKNOWNS = 4, 100
_FIELD = {str(symbol): symbol for symbol in FIELD}
_TAKEN = RESERVED | {*_FIELD, "x", "y", "u_n", "exact", "eigenvalue", "mode", "outside"}


def _check_names(settings: Settings, mistakes: Mistakes) -> None:
    owners: dict[str, str] = {}
    mistakes.attempt(check_fields, settings, _TAKEN)
    limits = {"constants": 1000, "parameters": MAX_PARAMETERS, "unknowns": MAX_UNKNOWNS, "tables": 100}
    for section, limit in limits.items():
        if len(names := getattr(settings, section)) > limit:
            raise InputError(f"{section}: {len(names)} are too many. Use at most {limit}.")
        for name in names:
            remedy = "Write numbers with a decimal point." if name[:1].isdigit() else "Rename it."
            if name in _TAKEN or not name.isidentifier() or (keyword.iskeyword(name) and name != "lambda"):
                mistakes.add(f"{section}.{name}: that name is taken or cannot appear in a formula. {remedy}")
            if owners.setdefault(name, section) != section:
                mistakes.add(f"{section}.{name} is also in {owners[name]}. Keep one of them.")
    for name, twin in product(unused_constants(settings), settings.constants):
        if name != twin and name.lower() == twin.lower():
            mistakes.add(f"constants.{name} appears in no formula. Did you mean {twin}?")


def unused_constants(settings: Settings) -> list[str]:
    sections = [settings.geometry, settings.boundary, settings.pde, settings.exact, settings.guess, settings.reference]
    sections += [settings.time, settings.initial]
    values = [list(section.values()) for section in (settings.constants, settings.parameters, settings.unknowns)]
    values += [
        [*settings.outputs.values(), *settings.lines.values(), settings.constraints, *settings.definitions.values()]
    ]
    words = set(re.findall(r"\w+", repr([sections, values])))
    return [name for name in settings.constants if name not in words]


def _formula(key: str, text: object, names: Names, mistakes: Mistakes) -> Expr:
    """A Dummy stands in for a faulty formula, so that those which use it can still be read."""
    formula = mistakes.attempt(Parser(key, names).formula, text)
    return Dummy() if formula is None else formula


def _constants(settings: Settings, mistakes: Mistakes) -> dict[str, Expr]:
    constants: dict[str, Expr] = {}
    for name in filter(str.isidentifier, settings.constants):
        constants[name] = _formula(f"constants.{name}", settings.constants[name], constants, mistakes)
    return constants


def constants_of(settings: Settings) -> dict[str, Expr]:
    """Each may use those before it."""
    with Mistakes() as mistakes:
        return _constants(settings, mistakes)


def _number(key: str, constants: Names, text: object) -> float:
    return float(sound(Parser(key, constants).formula(text)))


def numbers_of(section: dict[str, object], key: str, constants: Names) -> dict[str, float]:
    numbers = each(lambda name: _number(f"{key}.{name}", constants, section[name]), section)
    return dict(zip(section, numbers, strict=True))


def _ranges(settings: Settings, constants: Names) -> dict[str, tuple[float, float]]:
    def ends(name: str, span: object) -> tuple[float, float]:
        found = each(partial(_number, f"parameters.{name}", constants), items(span))
        if len(found) != 2 or not found[0] < found[1]:
            raise InputError(f"parameters.{name}: {brief(span)} is no range. Give [low, high], with low below high.")
        return found[0], found[1]

    return dict(zip(settings.parameters, each(ends, settings.parameters, settings.parameters.values()), strict=True))


def _for_each_field(
    key: str, entry: Any, fields: tuple[str, ...], names: Names, mistakes: Mistakes
) -> tuple[Expr, ...]:
    """A formula, or a mapping from fields to formulas. A guess need not name them all."""
    if entry is None:
        return ()
    if not isinstance(entry, dict) and len(fields) == 1:
        return (_formula(key, entry, names, mistakes),)
    if not isinstance(entry, dict) or entry.keys() - set(fields) or (key == "exact" and len(entry) < len(fields)):
        example = ", ".join(f"{name}: ..." for name in fields)
        mistakes.add(f"{key}: {brief(entry)} is not allowed. Give a formula for each field, as in {{{example}}}.")
        return (Dummy(),) * len(fields)
    return tuple(_formula(f"{key}.{name}", entry.get(name, 0), names, mistakes) for name in fields)


def _as_a_system(problem: Problem, words: Vocabulary, guess: tuple[Expr, ...]) -> Problem:
    """One field is a system too, if a condition holds more than u and u_n."""
    if not (problem.system or any(isinstance(condition, Mixed) for condition in problem.conditions)):
        return problem
    if problem.system is None and (problem.sources or problem.energy is not None or not problem.second_order):
        raise InputError(
            "boundary: a condition with n_x, n_y or derivatives other than u_n needs a second-order pde.equation "
            "without delta. Write it with u and u_n."
        )
    system = problem.system or System(problem.equations, problem.currents)

    def completed(own: tuple[Expr, ...]) -> tuple[Expr, ...]:
        """With the auxiliary fields."""
        for formula in words.calculus.auxiliaries if own else ():
            own += (with_fields(formula, own),)
        return own

    def mixed(condition: Condition) -> Condition:
        if isinstance(condition, Samples):
            raise InputError("boundary: a file of samples cannot stand beside such conditions. Use tables instead.")
        if isinstance(condition, Value | Flux):
            return Mixed((U - condition.formula,) if isinstance(condition, Value) else condition.residuals)
        return condition

    system = replace(system, exact=completed(words.exact), guess=completed(guess))
    return replace(problem, system=system, conditions=tuple(map(mixed, problem.conditions)))


def _about_its_axis(problem: Problem) -> Problem:
    if problem.system or not (
        problem.equation.has(X, Y) and problem.equation.has(*FIELD[1:3]) and problem.second_order
    ):
        return problem
    member = problem.at(problem.typical_setting())
    points = np.concatenate([member.domain.rim(0, np.array([0.37, 0.61]))[0], member.domain.hull.centre[None]])
    points[:2] += 0.3 * (points[2] - points[:2])
    if (found := revolved(member.equation, member.flux, points, problem.unknowns)) is None:
        return problem
    if member.domain.bounds[0, (X, Y).index(found.radius)] < -member.domain.tolerance:
        return problem
    equation, (x, y) = found.applied(problem.equation, problem.flux)
    sources = tuple(s._replace(strength=s.strength * found.factor.xreplace({X: s.x, Y: s.y})) for s in problem.sources)
    time = problem.time and replace(
        problem.time, equations=(found.applied(problem.time.equations[0], problem.flux)[0],)
    )
    return replace(problem, time=time, equation=equation, flux=(x, y), sources=sources, radius=found.radius)


def build_problem(settings: Settings) -> Problem:
    """Each part is read even if another is faulty, and their mistakes are raised together."""
    with Mistakes() as mistakes:
        _check_names(settings, mistakes)
        constants = _constants(settings, mistakes)
        parameters = mistakes.attempt(_ranges, settings, constants) or {}
        parameters |= mistakes.attempt(read_span, settings, constants) or {}
        starts = mistakes.attempt(read_unknowns, settings.unknowns, lambda key, text: _number(key, constants, text))
        fields, tables = field_names(settings.fields), mistakes.attempt(read_tables, settings) or {}
        shape_names = constants | {name: Symbol(name) for name in settings.parameters}
        typical = {Symbol(p): Dummy() for p in settings.parameters}
        typical |= {Symbol(name): value for name, value in typical_setting(parameters).items()}
        if (interval := settings.geometry.interval) is not None:
            ends = mistakes.attempt(interval_ends, interval, "geometry.interval", shape_names, typical)
            shape_names[HEIGHT] = Float(ends[2] if ends else 1)
        names = shape_names | {"x": X} | ({"y": Y} if interval is None else {}) | ({"t": T} if settings.time else {})
        unknown = {name: Symbol(name) for name in settings.unknowns}
        names |= {name: tables[name].sampled.expression if tables else Dummy() for name in settings.tables}
        names |= field_called(spoken(fields))
        regions, varying = mistakes.attempt(read_regions, settings, shape_names, names | unknown, typical) or (None, {})
        names |= {name: value for name, value in varying.items() if not value.has(*unknown.values())}
        exact = _for_each_field("exact", settings.exact, fields, names, mistakes)
        names = {f"exact_{name}": own for name, own in zip(fields, exact, strict=False)} | names
        names |= {"exact": exact[0]} if len(exact) == 1 else {}
        guess = _for_each_field("guess", settings.guess, fields, names, mistakes)
        names |= unknown | varying

        words = Vocabulary.of(settings, names, fields, _TAKEN)
        words.exact = exact
        pde = (later := Mistakes()).attempt(read_equations, settings, words)
        outline = mistakes.attempt(read_outline, settings, shape_names, words, typical)
        mistakes.add(*later.messages)
        readings = mistakes.attempt(read_data, settings.data, settings, fields) if settings.data else None
    assert outline is not None and pde is not None and starts is not None
    unknowns, bounds = starts
    pde["warnings"] = (*outline.warnings, *pde["warnings"])
    first: dict[str, Any] = {"exact": next(iter(exact), None), "guess": next(iter(guess), None)}
    problem = replace(outline, parameters=parameters, unknowns=unknowns, regions=regions, fields=fields, **first, **pde)
    problem = _about_its_axis(with_time(_as_a_system(problem, words, guess), settings, words))
    problem = with_tables(replace(problem, bounds=bounds), tables, settings)
    problem = with_view(with_outputs(problem, settings, shape_names, words, _TAKEN), settings.view)
    if readings is None or settings.data is None:
        return problem
    data = observations(readings, settings.data, problem)
    return replace(problem, data=data, warnings=(*problem.warnings, *readings.warnings))
