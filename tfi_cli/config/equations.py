"""The keys `pde` and `definitions`."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from sympy import Dummy, Expr

from tfi_cli.config.schema import Settings
from tfi_cli.config.shapes import HEIGHT, Names, sound, the_one
from tfi_cli.config.text import items
from tfi_cli.errors import InputError, Mistakes, brief, each
from tfi_cli.formula.fields import field_among, field_words
from tfi_cli.formula.parse import Calculus, Parser, Value
from tfi_cli.formula.symbols import EIGENVALUE, EVERY, FIELD, FIELDS, IN_TIME, NORMAL, SECOND, U_N, Delta
from tfi_cli.problem.divergence import current_of, divergence_of
from tfi_cli.problem.sources import without_sources
from tfi_cli.problem.statement import System
from tfi_cli.problem.structure import euler_lagrange

_ON_AN_EDGE = (*NORMAL, *(own.n for own in FIELDS))
_VARYING = (*EVERY, *IN_TIME, *_ON_AN_EDGE, EIGENVALUE)


@dataclass
class Vocabulary:
    """`plain` names hold no field. `marked` adds the fields, the normal and the definitions, whose divergences stand as
    the symbols of the `calculus`.
    """

    plain: dict[str, Expr]
    fields: tuple[str, ...]
    marked: dict[str, Value]
    calculus: Calculus
    exact: tuple[Expr, ...] = ()
    held: list[int] = field(default_factory=list)  # the fields that a bare value on an edge is for
    coupled: bool = False

    @classmethod
    def of(cls, settings: Settings, names: Names, fields: tuple[str, ...], taken: Collection[str]) -> "Vocabulary":
        """Each definition may use those before it. One that is a mere number yields to a constant of its name."""
        normals = {"n_x": NORMAL[0]} | ({} if HEIGHT in names else {"n_y": NORMAL[1]})
        own = {**normals, **names, **field_words(fields, settings.time is not None, HEIGHT in names)}
        words = cls(dict(names), fields, own, Calculus(len(fields)))
        with Mistakes() as mistakes:
            for name, text in settings.definitions.items():
                if text is None or (name in names and isinstance(text, int | float)):
                    continue
                if (
                    name in taken
                    or name in names
                    or name in field_words(fields, settings.time is not None)
                    or name in fields
                    or not name.isidentifier()
                ):
                    mistakes.add(f"definitions.{name}: that name is taken or cannot appear in a formula. Rename it.")
                    continue
                found = mistakes.attempt(words.parser(f"definitions.{name}", eigenvalue=EIGENVALUE).value, text)
                words.marked[name] = found = Dummy() if found is None else found
                if not isinstance(found, tuple) and not found.has(*_VARYING, *words.calculus.divergences):
                    words.plain[name] = found
        return words

    def parser(self, key: str, **more: Expr) -> Parser:
        return Parser(key, self.marked | more, marking=True, calculus=self.calculus)

    @property
    def unmarked(self) -> dict[str, Any]:
        plain = self.calculus.unmarked
        return {
            name: tuple(map(plain, own)) if isinstance(own, tuple) else plain(own) for name, own in self.marked.items()
        }


def _outside_div(text: str, field: str) -> str:
    """The warning shows the user's own equation in the other form, if it is as simple as k*lap(u)."""
    factor = r"(\w+(?:\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\))?)"
    meant, count = re.subn(factor + rf"\s*\*\s*lap\({field}\)", r"div(\1*grad(u))", text)
    return (
        "A coefficient of the second derivatives jumps outside div. That is solved as written, with a continuous "
        f"gradient. Between two materials the flux is continuous instead: {meant if count else 'div(k*grad(u))'}"
    )


def _marked(words: Vocabulary, key: str, text: object) -> Expr:
    parser = words.parser(key, eigenvalue=EIGENVALUE)
    if (found := sound(parser.equation(text))).has(*_ON_AN_EDGE) or words.calculus.unmarked(found).has(*_ON_AN_EDGE):
        parser.refuse("uses the normal, which only an edge has", "Use derivatives such as u_x and u_y.")
    return found


def _from_energy(settings: Settings, words: Vocabulary) -> dict[str, Any]:
    parser = words.parser("pde.energy", eigenvalue=EIGENVALUE)
    energy = words.calculus.unmarked(sound(parser.formula(settings.pde.energy)))
    if energy.has(*SECOND, EIGENVALUE, U_N, *NORMAL) or len(words.fields) > 1 or words.calculus.auxiliaries:
        parser.refuse("is no energy density", "Write it with one field and its first derivatives.")
    return {
        "equation": euler_lagrange(energy),
        "energy": energy,
        "flux": (energy.diff(FIELD[1]), energy.diff(FIELD[2])),
    }


def _from_equations(settings: Settings, words: Vocabulary, key: str) -> dict[str, Any]:
    texts = [settings.pde.equation] if key == "pde.equation" else items(settings.pde.equations)
    if len(texts) != len(words.fields):
        raise InputError(
            f"{key}: {len(texts)} equation(s) for the {len(words.fields)} field(s) {brief(list(words.fields))}. "
            "List the fields under fields, and as many equations under pde.equations."
        )
    keys = [key] if key == "pde.equation" else [f"{key}, entry {i + 1}" for i in range(len(texts))]
    marked, calculus = each(_marked, [words] * len(texts), keys, texts), words.calculus
    marked += [FIELDS[len(texts) + i].value - own for i, own in enumerate(calculus.auxiliaries.values())]
    equations = tuple(map(calculus.unmarked, marked))
    flux, outside = divergence_of(marked[0], calculus.divergences)
    if len(equations) == 1:
        equation, sources = without_sources(equations[0], key)
        warnings = () if outside is None else (_outside_div(str(texts[0]), field_among(words.plain)),)
        return {"equation": equation, "flux": flux, "sources": sources, "warnings": warnings}
    if any(equation.has(Delta) for equation in equations):
        raise InputError(f"{key}: a system or a plate takes no delta. Spread the load over a small region.")
    currents = tuple(current_of(own, calculus.divergences, len(equations)) for own in marked)
    return {"equation": equations[0], "flux": currents[0], "system": System(equations, currents)}


def read_equations(settings: Settings, words: Vocabulary) -> dict[str, Any]:
    """The fields of a Problem that the section `pde` gives."""
    pde, key = settings.pde, "pde." + the_one(settings.pde, "pde", ("equation", "energy", "equations"))
    words.coupled = len(words.fields) > 1
    found = _from_energy(settings, words) if pde.energy is not None else _from_equations(settings, words, key)
    equations = found["system"].equations if "system" in found else [found["equation"]]
    words.coupled = len(equations) > 1
    words.held = [j for j, own in enumerate(FIELDS[: len(words.fields)]) if any(eq.has(*own[3:6]) for eq in equations)]
    has_eigenvalue = any(equation.has(EIGENVALUE) for equation in equations)
    if pde.modes and not has_eigenvalue:
        raise InputError(f"pde.modes: {pde.modes} needs an eigenproblem, as in -lap(u) = eigenvalue*u. Remove it.")
    modes = pde.modes or (1 if has_eigenvalue else None)
    if modes and (settings.parameters or settings.unknowns):
        raise InputError("pde.modes: an eigenproblem takes no parameters or unknowns. Sweep over a constant with -m.")
    return {"warnings": (), **found, "modes": modes, "differentiated": tuple(words.calculus.differentiated)}
