"""The keys `outputs`, `constraints` and `lines`."""

import keyword
from collections.abc import Collection, Iterator, Set
from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from sympy import Dummy, Expr, Tuple

from tfi_cli.config.equations import Vocabulary
from tfi_cli.config.schema import Settings
from tfi_cli.config.shapes import Names, listed_points, sound
from tfi_cli.config.text import items
from tfi_cli.errors import InputError, Mistakes, brief
from tfi_cli.formula.fields import respelt
from tfi_cli.formula.measures import BOUNDARY, At, Measure, MeasureParser, outside_measures
from tfi_cli.formula.parse import Parser
from tfi_cli.formula.shapes import Vertices
from tfi_cli.formula.symbols import BY_NORMAL, EIGENVALUE, EVERY, EVERY_SECOND, IN_TIME, NORMAL, Step
from tfi_cli.problem.interfaces import on_edge
from tfi_cli.problem.statement import Problem

MOST = 100  # entries under each key
NEARLY_INSIDE = 1e-6  # in diameters


def _entries(section: dict[str, Any], key: str, taken: Collection[str]) -> dict[str, Any]:
    """Null takes one out, as on a command line."""
    if len(section) > MOST:
        raise InputError(f"{key}: {len(section):,} are too many. Use at most {MOST}.")
    for name in section:
        if section[name] is None and not name.isidentifier():
            raise InputError(f"{key}: a formula was cut at a comma, before {brief(name)}. Put it in quotes.")
        if name in taken or not name.isidentifier() or keyword.iskeyword(name) or len(name) > 60:
            raise InputError(f"{key}.{name}: that name is taken or cannot appear in a formula. Rename it.")
    return {name: entry for name, entry in section.items() if entry is not None}


def _regions(problem: Problem) -> list[str]:
    return [] if problem.regions is None else list(problem.regions.shapes)


def _read_lines(problem: Problem, section: dict[str, Any], names: Names) -> dict[str, Vertices]:
    lines: dict[str, Vertices] = {}
    for name, entry in _entries(section, "lines", [*problem.names, *_regions(problem)]).items():
        if len(rows := items(entry)) != 2:
            raise InputError(f"lines.{name}: {brief(entry)} is no line. Give its ends, as in [[0, 0.5], [2, 0.5]].")
        if twins := [other for other in lines if other.lower() == name.lower()]:
            raise InputError(f"lines.{name} would share its file with {twins[0]} on some systems. Rename it.")
        lines[name] = tuple(listed_points(rows, f"lines.{name}", names, "end"))
    member = replace(problem, lines=lines).at(problem.typical_setting())
    for name, ends in member.lines.items():
        inside = shapely.LineString(np.array(ends, dtype=float)) & member.domain.shape.buffer(member.domain.tolerance)
        if not inside.length > 1e3 * member.domain.tolerance:
            raise InputError(f"lines.{name}: {brief(section[name])} has no length inside the domain. Check its ends.")
    return lines


def _faults(measure: Measure, problem: Problem) -> Iterator[tuple[str, str]]:
    """What can be seen before the solve, with its remedy."""
    member = problem.at(setting := problem.typical_setting())
    domain, measure = member.domain, measure.subs(setting)
    formula, point = outside_measures(measure.formula), measure.args[2:]
    if problem.is_family and formula.has(*EVERY_SECOND):
        yield "has second derivatives, which a family lacks", "Sweep over a constant with -m."
    fixed = isinstance(measure, At) and all(part.is_Number for part in point)
    if fixed and not domain.contains(np.array([point], dtype=float), NEARLY_INSIDE)[0]:
        yield "has a point outside the domain", "Check its units."
    if member.regions is not None and measure.place in _regions(member):
        numbers = member.regions.number(np.array([cell.centre for cell in member.cells.partition.polygons()]))
        if _regions(member).index(measure.place) + 1 not in numbers:
            yield f"is taken over {measure.place}, of which nothing is left in the domain", "Check the regions."
    edges = range(len(domain)) if measure.place == BOUNDARY else member.names.get(measure.place, ())
    for step in formula.atoms(Step) - member.equation.atoms(Step):
        for edge in edges:
            if on_edge(step, domain, edge)[0] != step:
                yield f"has a condition that changes right on edge {member.labels[edge]}", "Move it, or name the edges."


def _read(problem: Problem, key: str, text: object, equation: bool = False) -> Expr:
    parser = MeasureParser(key, problem.words, _regions(problem), [*problem.names, *problem.lines], problem.height)
    found = sound(parser.equation(text) if equation else parser.formula(text))
    for measure in found.atoms(Measure):
        for fault in _faults(measure, problem):
            parser.refuse(*fault)
    if equation and not found.has(*EVERY):
        parser.refuse("says nothing of u", "Write it as in mean(u) = 0.")
    return found


def read_output(problem: Problem, key: str, text: object) -> Expr:
    """One more, which may use the problem's own."""
    return _read(problem, key, text)


def read_pointwise(problem: Problem, key: str, text: object) -> Expr:
    """A formula that has a value at each point of the domain."""
    found = (parser := Parser(key, problem.words)).formula(text)
    if found.has(*NORMAL, EIGENVALUE, Measure) or (problem.is_family and found.has(*EVERY_SECOND)):
        parser.refuse("has no value at a point inside", "Use x, y, the fields and their gradients.")
    return found


def _with_normals(words: dict[str, Any]) -> dict[str, Any]:
    def plain(own: Expr) -> Expr:
        return own.xreplace(BY_NORMAL)

    return {name: tuple(map(plain, own)) if isinstance(own, tuple) else plain(own) for name, own in words.items()}


def with_outputs(
    problem: Problem, settings: Settings, shape_names: Names, known: Vocabulary, taken: Set[str]
) -> Problem:
    """`taken` are the names that no output may have."""
    words = {name: own for name, own in _with_normals(known.unmarked).items() if not Tuple(own).has(*IN_TIME)}
    scalars = {name: own for name in settings.definitions if isinstance(own := words.get(name), Expr)}
    problem = replace(
        problem,
        definitions={n: own for n, own in scalars.items() if own.has(*EVERY) and not own.has(*NORMAL, EIGENVALUE)},
    )
    words |= {"eigenvalue": EIGENVALUE} if problem.modes else {}
    lines = _read_lines(problem, settings.lines, shape_names) if settings.lines else {}
    problem, outputs = replace(problem, lines=lines, words=words), {}
    with Mistakes() as mistakes:
        for name, text in _entries(settings.outputs, "outputs", taken | respelt(words).keys()).items():
            found = mistakes.attempt(_read, problem, f"outputs.{name}", text)
            outputs[name] = words[name] = Dummy() if found is None else found
        listed = enumerate([] if settings.constraints is None else items(settings.constraints), 1)
        constraints = [mistakes.attempt(_read, problem, f"constraints, entry {i}", text, True) for i, text in listed]
    return replace(problem, outputs=outputs, constraints=tuple(constraints))
