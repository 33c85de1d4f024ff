"""From settings to a checked problem."""

import keyword
import re
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from sympy import Dummy, Expr, Symbol

from tfi_cli.config.fields import check_field, field_name
from tfi_cli.config.observations import observations, read_data, read_unknowns
from tfi_cli.config.outline import read_outline
from tfi_cli.config.outputs import with_outputs
from tfi_cli.config.regions import read_regions
from tfi_cli.config.sampled import read_tables, with_tables
from tfi_cli.config.schema import Settings
from tfi_cli.config.shapes import Names, sound, the_one
from tfi_cli.config.text import items
from tfi_cli.errors import InputError, Mistakes, brief, each
from tfi_cli.formula.fields import field_among, field_called
from tfi_cli.formula.parse import RESERVED, Parser
from tfi_cli.formula.symbols import EIGENVALUE, FIELD, SECOND, X, Y
from tfi_cli.problem.axis import revolved
from tfi_cli.problem.divergence import divergence_of
from tfi_cli.problem.sources import without_sources
from tfi_cli.problem.statement import Problem, typical_setting
from tfi_cli.problem.structure import euler_lagrange

MAX_PARAMETERS, MAX_UNKNOWNS = 4, 100
_FIELD = {str(symbol): symbol for symbol in FIELD}
_TAKEN = RESERVED | {*_FIELD, "x", "y", "u_n", "exact", "eigenvalue", "mode", "outside"}


def _check_names(settings: Settings, mistakes: Mistakes) -> None:
    owners: dict[str, str] = {}
    mistakes.attempt(check_field, settings, _TAKEN)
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
    values = [list(section.values()) for section in (settings.constants, settings.parameters, settings.unknowns)]
    values += [[*settings.outputs.values(), *settings.lines.values(), settings.constraints]]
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


def _equation(settings: Settings, names: Names) -> dict[str, Any]:
    """The fields of a Problem that the section `pde` gives."""
    pde = settings.pde
    key = "pde." + the_one(pde, "pde", ("equation", "energy"))
    parser = Parser(key, {**names, **_FIELD, "eigenvalue": EIGENVALUE})
    energy = None if pde.energy is None else parser.formula(pde.energy)
    if energy is not None and energy.has(*SECOND, EIGENVALUE):
        parser.refuse("is no energy density", "Write it with u and its first derivatives.")
    equation, sources = without_sources(
        parser.equation(pde.equation) if energy is None else euler_lagrange(energy), key
    )
    if pde.modes and not equation.has(EIGENVALUE):
        raise InputError(f"pde.modes: {pde.modes} needs an eigenproblem, as in -lap(u) = eigenvalue*u. Remove it.")
    modes = pde.modes or (1 if equation.has(EIGENVALUE) else None)
    if modes and (settings.parameters or settings.unknowns):
        raise InputError("pde.modes: an eigenproblem takes no parameters or unknowns. Sweep over a constant with -m.")
    if energy is None:
        marking = Parser(key, parser.names, marking=True)
        flux, outside = divergence_of(marking.equation(pde.equation), marking.divergences)
    else:
        flux, outside = (energy.diff(FIELD[1]), energy.diff(FIELD[2])), None
    found = {"equation": equation, "energy": energy, "modes": modes, "flux": flux, "sources": sources}
    warnings = () if outside is None else (_outside_div(pde.equation, field_among(names)),)
    return found | {"differentiated": tuple(parser.differentiated), "warnings": warnings}


def _outside_div(text: str, field: str) -> str:
    """The warning shows the user's own equation in the other form, if it is as simple as k*lap(u)."""
    factor = r"(\w+(?:\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\))?)"
    meant, count = re.subn(factor + rf"\s*\*\s*lap\({field}\)", r"div(\1*grad(u))", text)
    return (
        "A coefficient of the second derivatives jumps outside div. That is solved as written, with a continuous "
        f"gradient. Between two materials the flux is continuous instead: {meant if count else 'div(k*grad(u))'}"
    )


def _about_its_axis(problem: Problem) -> Problem:
    if not (problem.equation.has(X, Y) and problem.equation.has(*FIELD[1:3]) and problem.second_order):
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
    return replace(problem, equation=equation, flux=(x, y), sources=sources, radius=found.radius)


def build_problem(settings: Settings) -> Problem:
    """Each part is read even if another is faulty, and their mistakes are raised together."""
    with Mistakes() as mistakes:
        _check_names(settings, mistakes)
        constants = _constants(settings, mistakes)
        parameters = mistakes.attempt(_ranges, settings, constants) or {}
        starts = mistakes.attempt(read_unknowns, settings.unknowns, lambda key, text: _number(key, constants, text))
        field, tables = field_name(settings.fields), mistakes.attempt(read_tables, settings) or {}
        shape_names = constants | {name: Symbol(name) for name in settings.parameters}
        typical = {Symbol(p): Dummy() for p in settings.parameters}
        typical |= {Symbol(name): value for name, value in typical_setting(parameters).items()}
        names, unknown = shape_names | {"x": X, "y": Y}, {name: Symbol(name) for name in settings.unknowns}
        names |= {name: tables[name].sampled.expression if tables else Dummy() for name in settings.tables}
        names |= field_called(field)
        regions, varying = mistakes.attempt(read_regions, settings, shape_names, names | unknown, typical) or (None, {})
        names |= {name: value for name, value in varying.items() if not value.has(*unknown.values())}
        exact = None
        if settings.exact is not None:
            names["exact"] = exact = _formula("exact", settings.exact, names, mistakes)
        guess = None if settings.guess is None else _formula("guess", settings.guess, names, mistakes)
        names |= unknown | varying

        outline = mistakes.attempt(read_outline, settings, shape_names, names, typical)
        pde = mistakes.attempt(_equation, settings, names)
        readings = mistakes.attempt(read_data, settings.data, settings, field) if settings.data else None
    assert outline is not None and pde is not None and starts is not None
    unknowns, bounds = starts
    pde["warnings"] = (*outline.warnings, *pde["warnings"])
    problem = _about_its_axis(
        replace(outline, exact=exact, guess=guess, parameters=parameters, unknowns=unknowns, regions=regions, **pde)
    )
    problem = with_tables(replace(problem, bounds=bounds, fields=(field,)), tables, settings)
    problem = with_outputs(problem, settings, shape_names, names, _TAKEN)
    if readings is None or settings.data is None:
        return problem
    data = observations(readings, settings.data, problem)
    return replace(problem, data=data, warnings=(*problem.warnings, *readings.warnings))
