"""From settings to a checked problem."""

import keyword
import re
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from sympy import Expr, Symbol

from tfi_cli.config.schema import Data, Settings
from tfi_cli.config.shapes import Names, edge_samples, items, listed_conditions, listed_vertices, the_one
from tfi_cli.config.tables import read_table
from tfi_cli.errors import InputError, brief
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


def _check_names(settings: Settings) -> None:
    owners: dict[str, str] = {}
    for section, limit in [("constants", 1000), ("parameters", MAX_PARAMETERS), ("unknowns", MAX_UNKNOWNS)]:
        if len(names := getattr(settings, section)) > limit:
            raise InputError(f"{section}: {len(names)} are too many. Use at most {limit}.")
        for name in names:
            remedy = "Write numbers with a decimal point." if name[:1].isdigit() else "Rename it."
            if name in _TAKEN or not name.isidentifier() or (keyword.iskeyword(name) and name != "lambda"):
                raise InputError(f"{section}.{name}: that name is taken or cannot appear in a formula. {remedy}")
            if owners.setdefault(name, section) != section:
                raise InputError(f"{section}.{name} is also in {owners[name]}. Keep one of them.")


def unused_constants(settings: Settings) -> list[str]:
    sections = [settings.geometry, settings.boundary, settings.pde, settings.exact, settings.guess, settings.reference]
    values = [list(section.values()) for section in (settings.constants, settings.parameters, settings.unknowns)]
    words = set(re.findall(r"\w+", repr([sections, values])))
    return [name for name in settings.constants if name not in words]


def constants_of(settings: Settings) -> dict[str, Expr]:
    """Each may use those before it."""
    constants: dict[str, Expr] = {}
    for name, value in settings.constants.items():
        constants[name] = Parser(f"constants.{name}", constants).formula(value)
    return constants


def numbers_of(section: dict[str, object], key: str, constants: Names) -> dict[str, float]:
    return {name: float(Parser(f"{key}.{name}", constants).formula(value)) for name, value in section.items()}


def _ranges(settings: Settings, constants: Names) -> dict[str, tuple[float, float]]:
    ranges = {}
    for name, span in settings.parameters.items():
        ends = [float(Parser(f"parameters.{name}", constants).formula(end)) for end in items(span)]
        if len(ends) != 2 or not ends[0] < ends[1]:
            raise InputError(f"parameters.{name}: {brief(span)} is no range. Give [low, high], with low below high.")
        ranges[name] = ends[0], ends[1]
    return ranges


def _outline(settings: Settings, shape_names: Names, edge_names: Names, typical: dict[Symbol, float]) -> Problem:
    """A problem with its vertices and conditions alone. Straight vertices are merged away."""
    vertices, key = listed_vertices(settings.geometry, shape_names)
    numbers = np.array([[real(part.xreplace(typical)) for part in vertex] for vertex in vertices]).reshape(-1, 2)
    if is_closed(numbers):
        numbers = numbers[:-1]
    kept = corners(numbers, key)
    listed = listed_conditions(settings.boundary, len(numbers), edge_names)
    for i in sorted(set(range(len(numbers))) - set(kept)):
        if listed[i] != listed[i - 1]:
            raise InputError(
                f"{key}: vertex {i + 1} lies in the middle of a straight side whose two parts have different "
                "conditions. Give them the same condition, or make that vertex a corner."
            )
    sides = np.stack([numbers[kept], np.roll(numbers[kept], -1, axis=0)], axis=1)
    conditions: list[Condition] = []
    for i, ends in zip(kept, sides, strict=True):
        if isinstance(condition := listed[i], Path):
            if any(part.free_symbols for vertex in vertices for part in vertex):
                raise InputError(f"boundary, edge {i + 1}: samples need vertices without parameters. Use a formula.")
            sharing = [listed[j] == condition for j in kept]
            condition = edge_samples(condition, ends, i + 1, sides[sharing] if sum(sharing) > 1 else None)
        conditions.append(condition)
    return Problem(tuple(vertices[i] for i in kept), tuple(i + 1 for i in kept), tuple(conditions), X)


def _with_equation(problem: Problem, settings: Settings, names: Names) -> Problem:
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
    if modes and (problem.parameters or problem.unknowns):
        raise InputError("pde.modes: an eigenproblem takes no parameters or unknowns. Sweep over a constant with -m.")
    return replace(
        problem, equation=equation, energy=energy, differentiated=(*parser.differentiated, *fluxes), modes=modes
    )


def _observations(data: Data, problem: Problem) -> Observations:
    table = read_table(Path(data.file), "data.file", ["x", "y", "u", *problem.parameters], ["weight"])
    shares = table.columns.get("weight", np.ones(len(table.lines)))
    for i in np.flatnonzero((shares < 0) | (not shares.any())).tolist():
        raise InputError(f"{table.row(i)}: the weight is {shares[i]:g}. Use none below 0, and some above.")
    settings = {name: table.columns[name] for name in problem.parameters}
    found = Observations(table.points, table.columns["u"], settings, shares / shares.sum(), data.weight)
    for setting, rows in found.groups():
        try:
            problem.check_setting(setting)
        except InputError as error:
            raise InputError(f"{table.row(rows[0])}: {error}") from None
        for i in rows[~problem.at(setting).polygon.contains(found.points[rows], NEARLY_INSIDE)]:
            raise InputError(
                f"{table.row(i)}: {found.points[i].tolist()} is outside the polygon. Check its units, or remove it."
            )
    return found


def build_problem(settings: Settings) -> Problem:
    _check_names(settings)
    for name, twin in product(unused_constants(settings), settings.constants):
        if name != twin and name.lower() == twin.lower():
            raise InputError(f"constants.{name} appears in no formula. Did you mean {twin}?")
    constants = constants_of(settings)
    parameters, unknowns = _ranges(settings, constants), numbers_of(settings.unknowns, "unknowns", constants)
    shape_names = constants | {name: Symbol(name) for name in parameters}
    names, exact = shape_names | {"x": X, "y": Y}, None
    if settings.exact is not None:
        names["exact"] = exact = Parser("exact", names).formula(settings.exact)
    guess = None if settings.guess is None else Parser("guess", names).formula(settings.guess)
    names |= {name: Symbol(name) for name in unknowns}

    # No round value, at which a vertex might happen to be straight.
    typical = {Symbol(p): a + (0.414214 + 0.1 * i) * (b - a) for i, (p, (a, b)) in enumerate(parameters.items())}
    problem = _outline(settings, shape_names, names, typical)
    for label, condition in zip(problem.labels, problem.conditions, strict=True):
        for name in unknowns:
            if isinstance(condition, Value) and condition.formula.has(Symbol(name)):
                raise InputError(
                    f"boundary: the value on edge {label} holds the unknown {name}. "
                    "Unknowns may appear in the equation and in flux conditions only."
                )
    problem = _with_equation(
        replace(problem, exact=exact, guess=guess, parameters=parameters, unknowns=unknowns), settings, names
    )
    return problem if settings.data is None else replace(problem, data=_observations(settings.data, problem))
