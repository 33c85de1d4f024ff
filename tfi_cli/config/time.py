"""The keys `time` and `initial`."""

from dataclasses import replace
from typing import Any

from sympy import Expr, Float

from tfi_cli.config.equations import Vocabulary
from tfi_cli.config.schema import Settings
from tfi_cli.config.shapes import Names, sound
from tfi_cli.errors import InputError, brief, suggest
from tfi_cli.formula.parse import Parser
from tfi_cli.formula.symbols import T
from tfi_cli.problem.conditions import Samples, rewritten
from tfi_cli.problem.statement import Problem
from tfi_cli.problem.time import Time


def read_span(settings: Settings, constants: Names) -> dict[str, tuple[float, float]]:
    """The range of t, as that of a parameter."""
    if settings.time is None:
        if settings.initial is not None:
            raise InputError("initial needs a span of time. Add time: {end: 1}, or use guess for a steady problem.")
        return {}
    for section in ("constants", "unknowns", "tables", "definitions"):
        if "t" in getattr(settings, section):
            raise InputError(f"{section}.t: with time, that name is taken. Rename it.")
    if settings.parameters:
        raise InputError("parameters: a problem in time takes none. Make them constants, and sweep over those with -m.")
    start, end = (
        float(sound(Parser(f"time.{key}", constants).formula(getattr(settings.time, key)))) for key in ("start", "end")
    )
    if not end - start > 1e-9 * max(abs(start), abs(end)):
        raise InputError(f"time.end: {end:g} is not clearly after the start, {start:g}. Give a later time.")
    return {"t": (start, end)}


def _entries(entry: Any, wanted: list[str], fields: tuple[str, ...]) -> dict[str, Any]:
    if not isinstance(entry, dict):
        entry = {} if entry is None else dict.fromkeys(wanted if entry == "exact" else fields[:1], entry)
    given = {str(name): text for name, text in entry.items() if text is not None}
    example = "{" + ", ".join(f"{name}: ..." for name in wanted) + "}"
    for name in (name for name in given if name not in wanted):
        raise InputError(f"initial.{name}: the equations need no such value. {suggest(name, wanted)}")
    if missing := [name for name in wanted if name not in given]:
        kind = "velocity" if missing[0] not in fields else "value"
        raise InputError(
            f"initial{f': {brief(given)}' if given else ''} lacks the {kind} {missing[0]}. Write initial: {example}."
        )
    return given


def _starting_values(time: Time, settings: Settings, words: Vocabulary) -> Time:
    orders = dict(zip(words.fields, time.orders, strict=False))
    wanted = [name + "_t" * k for name, order in orders.items() for k in range(order)]
    given = _entries(settings.initial, wanted, words.fields)

    def read(j: int, rate: int) -> Expr | None:
        if j >= len(words.fields) or (name := words.fields[j] + "_t" * rate) not in given:
            return None
        if given[name] == "exact" and words.exact:
            formula = words.exact[j].diff(T, rate)
        else:
            formula = Parser(
                f"initial.{name}" if isinstance(settings.initial, dict) else "initial", words.plain
            ).formula(given[name])
        return sound(formula).subs(T, Float(time.start))

    initial, velocities = (tuple(read(j, rate) for j in range(len(time.equations))) for rate in (0, 1))
    return replace(time, initial=initial, velocities=velocities)


def with_time(problem: Problem, settings: Settings, words: Vocabulary) -> Problem:
    """The rates leave the problem's own equations."""
    if settings.time is None:
        return problem
    time = Time(*problem.parameters["t"], problem.equations, problem.conditions)
    faults = {
        "no equation holds u_t or u_tt. Add one, or remove time and initial": not any(time.orders),
        "an eigenproblem has none. Remove one of them": problem.modes,
        "pde.energy has none. Write the equation": problem.energy is not None,
        "delta is for steady problems. Spread the source over a small patch": problem.sources,
        "a file of samples cannot change with t. Give a formula": any(isinstance(c, Samples) for c in time.conditions),
        "guess is for steady problems. Use initial": problem.guesses,
    }
    for fault in filter(faults.get, faults):
        raise InputError(f"time: {fault}.")

    def steady(formula: Expr) -> Expr:
        return formula.xreplace(time.from_rest())

    problem = problem.stating(list(map(steady, time.equations)), [rewritten(own, steady) for own in time.conditions])
    return replace(problem, time=_starting_values(time, settings, words))
