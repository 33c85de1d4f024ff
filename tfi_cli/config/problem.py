"""From settings to a checked problem."""

import keyword
import re
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from sympy import Dummy, Expr, Symbol, sympify

from tfi_cli.config.schema import Data, Settings
from tfi_cli.config.shapes import Names, edge_samples, listed_conditions, listed_vertices, the_one
from tfi_cli.config.tables import Table, read_table
from tfi_cli.config.text import items
from tfi_cli.errors import InputError, Mistakes, brief, each
from tfi_cli.formula.parse import RESERVED, Parser
from tfi_cli.formula.program import real
from tfi_cli.formula.symbols import EIGENVALUE, FIELD, SECOND, X, Y
from tfi_cli.geometry.outline import corners, is_closed
from tfi_cli.problem.conditions import Condition, Value
from tfi_cli.problem.statement import Observations, Problem
from tfi_cli.problem.structure import euler_lagrange

MAX_PARAMETERS, MAX_UNKNOWNS = 4, 100
_FIELD = {str(symbol): symbol for symbol in FIELD}
_TAKEN = RESERVED | {*_FIELD, "x", "y", "u_n", "exact", "eigenvalue", "mode", "outside"}
NEARLY_INSIDE = 1e-6  # in diameters: observations on the boundary have rounded coordinates


def _check_names(settings: Settings, mistakes: Mistakes) -> None:
    owners: dict[str, str] = {}
    for section, limit in [("constants", 1000), ("parameters", MAX_PARAMETERS), ("unknowns", MAX_UNKNOWNS)]:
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
    words = set(re.findall(r"\w+", repr([sections, values])))
    return [name for name in settings.constants if name not in words]


def _formula(key: str, text: object, names: Names, mistakes: Mistakes) -> Expr:
    """A Dummy stands in for a faulty formula, so that those which use it can still be read."""
    formula = mistakes.attempt(Parser(key, names).formula, text)
    return Dummy() if formula is None else formula


def _sound(formula: Expr) -> Expr:
    if formula.has(Dummy):
        raise InputError  # the mistake that this follows from is already noted
    return formula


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
    return float(_sound(Parser(key, constants).formula(text)))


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


def _outline(settings: Settings, shape_names: Names, edge_names: Names, typical: dict[Symbol, Any]) -> Problem:
    """A problem with its vertices and conditions alone. Straight vertices are merged away."""
    with Mistakes() as mistakes:
        try:
            vertices, key = listed_vertices(settings.geometry, shape_names)
            numbers = np.array(
                [[real(_sound(sympify(part.xreplace(typical)))) for part in vertex] for vertex in vertices]
            )
        except InputError as error:
            mistakes.add(*error.args)
            mistakes.attempt(listed_conditions, settings.boundary, None, edge_names)
            raise
        if is_closed(numbers := numbers.reshape(-1, 2)):
            numbers = numbers[:-1]
        kept = mistakes.attempt(corners, numbers, key) or []
        listed = listed_conditions(settings.boundary, len(numbers) if len(numbers) > 2 else None, edge_names)
    for i in sorted(set(range(len(numbers))) - set(kept)):
        if listed[i] != listed[i - 1]:
            raise InputError(
                f"{key}: vertex {i + 1} lies in the middle of a straight side whose two parts have different "
                "conditions. Give them the same condition, or make that vertex a corner."
            )
    sides = np.stack([numbers[kept], np.roll(numbers[kept], -1, axis=0)], axis=1)

    def condition(i: int, ends: np.ndarray) -> Condition:
        if not isinstance(entry := listed[i], Path):
            return entry
        if any(part.free_symbols for vertex in vertices for part in vertex):
            raise InputError(f"boundary, edge {i + 1}: samples need vertices without parameters. Use a formula.")
        sharing = [listed[j] == entry for j in kept]
        return edge_samples(entry, ends, i + 1, sides[sharing] if sum(sharing) > 1 else None)

    conditions = each(condition, kept, sides)
    return Problem(tuple(vertices[i] for i in kept), tuple(i + 1 for i in kept), tuple(conditions), X)


def _equation(settings: Settings, names: Names) -> dict[str, Any]:
    """The fields of a Problem that the section `pde` gives."""
    pde = settings.pde
    key = "pde." + the_one(pde, "pde", ("equation", "energy"))
    parser = Parser(key, {**names, **_FIELD, "eigenvalue": EIGENVALUE})
    energy = None if pde.energy is None else parser.formula(pde.energy)
    if energy is not None and energy.has(*SECOND, EIGENVALUE):
        parser.refuse("is no energy density", "Write it with u and its first derivatives.")
    equation = parser.equation(pde.equation) if energy is None else euler_lagrange(energy)
    fluxes = [] if energy is None else [energy.diff(symbol) for symbol in FIELD[1:3]]
    if pde.modes and not equation.has(EIGENVALUE):
        raise InputError(f"pde.modes: {pde.modes} needs an eigenproblem, as in -lap(u) = eigenvalue*u. Remove it.")
    modes = pde.modes or (1 if equation.has(EIGENVALUE) else None)
    if modes and (settings.parameters or settings.unknowns):
        raise InputError("pde.modes: an eigenproblem takes no parameters or unknowns. Sweep over a constant with -m.")
    return {"equation": equation, "energy": energy, "differentiated": (*parser.differentiated, *fluxes), "modes": modes}


def _data_table(data: Data, parameters: list[str]) -> Table:
    table = read_table(Path(data.file), "data.file", ["x", "y", "u", *parameters], ["weight"])
    shares = table.columns.setdefault("weight", np.ones(len(table.lines)))
    faulty = np.flatnonzero(shares < 0) if shares.any() else [0]
    table.refuse(faulty, lambda i: f"the weight is {shares[i]:g}. Use none below 0, and some above.")
    return table


def _observations(table: Table, data: Data, problem: Problem) -> Observations:
    shares = table.columns["weight"]
    settings = {name: table.columns[name] for name in problem.parameters}
    found = Observations(table.points, table.columns["u"], settings, shares / shares.sum(), data.weight)
    for setting, rows in found.groups():
        try:
            problem.check_setting(setting)
        except InputError as error:
            raise InputError(f"{table.row(rows[0])}: {error}") from None
        table.refuse(
            rows[~problem.at(setting).polygon.contains(found.points[rows], NEARLY_INSIDE)],
            lambda i: f"{table.point(i)} is outside the polygon. Check its units, or remove it.",
        )
    return found


def _check_values(outline: Problem, unknowns: list[str], mistakes: Mistakes) -> None:
    for (label, condition), name in product(zip(outline.labels, outline.conditions, strict=True), unknowns):
        if isinstance(condition, Value) and condition.formula.has(Symbol(name)):
            mistakes.add(
                f"boundary: the value on edge {label} holds the unknown {name}. "
                "Unknowns may appear in the equation and in flux conditions only."
            )


def build_problem(settings: Settings) -> Problem:
    """Each part is read even if another is faulty, and their mistakes are raised together."""
    with Mistakes() as mistakes:
        _check_names(settings, mistakes)
        constants = _constants(settings, mistakes)
        parameters = mistakes.attempt(_ranges, settings, constants) or {}
        unknowns = mistakes.attempt(numbers_of, settings.unknowns, "unknowns", constants) or {}
        shape_names = constants | {name: Symbol(name) for name in settings.parameters}
        names, exact = shape_names | {"x": X, "y": Y}, None
        if settings.exact is not None:
            names["exact"] = exact = _formula("exact", settings.exact, names, mistakes)
        guess = None if settings.guess is None else _formula("guess", settings.guess, names, mistakes)
        names |= {name: Symbol(name) for name in settings.unknowns}

        # No round value, at which a vertex might happen to be straight.
        typical = {Symbol(p): Dummy() for p in settings.parameters}
        typical |= {Symbol(p): a + (0.414214 + 0.1 * i) * (b - a) for i, (p, (a, b)) in enumerate(parameters.items())}
        outline = mistakes.attempt(_outline, settings, shape_names, names, typical)
        if outline is not None:
            _check_values(outline, list(settings.unknowns), mistakes)
        pde = mistakes.attempt(_equation, settings, names)
        table = mistakes.attempt(_data_table, settings.data, list(settings.parameters)) if settings.data else None
    assert outline is not None and pde is not None
    problem = replace(outline, exact=exact, guess=guess, parameters=parameters, unknowns=unknowns, **pde)
    return replace(problem, data=_observations(table, settings.data, problem)) if table and settings.data else problem
