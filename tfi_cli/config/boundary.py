"""The boundary section."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from tfi_cli.config.equations import Vocabulary
from tfi_cli.config.schema import Boundary
from tfi_cli.config.shapes import HEIGHT, sound
from tfi_cli.config.tables import read_table
from tfi_cli.config.text import items
from tfi_cli.errors import InputError, Mistakes, brief, each, suggest
from tfi_cli.formula.parse import Parser, is_equation
from tfi_cli.formula.symbols import BY_NORMAL, EVERY, FIELD, FIELDS, IN_TIME, NORMAL, U_N, U
from tfi_cli.geometry.domain import Domain
from tfi_cli.problem.conditions import Condition, Flux, Mixed, Periodic, Samples, Value

Entry = Condition | Path
"""A path stands for the samples in that file."""
Given = list[tuple[int, Entry]]
ON_EDGE = 2e-3  # how far a sample may be from its edge, in lengths of the edge: coordinates are often rounded


def _listed(entries: list[Any], count: int | None, words: Vocabulary) -> Given:
    with Mistakes() as mistakes:
        if len(entries) != count and count is not None:
            mistakes.add(
                f"boundary.edges has {len(entries)} entries, "
                f"but the {'interval' if HEIGHT in words.plain else 'polygon'} has {count} edges. "
                "Give one for each edge, or boundary.value for all."
            )
        edges = [i for i, entry in enumerate(entries) if entry is not None]
        return each(lambda i: (i, _condition(entries[i], f"boundary.edges, edge {i + 1}", words)), edges)


def _named(name: str, entry: Any, groups: Mapping[str, list[int]], words: Vocabulary) -> Given:
    key = f"boundary.named.{name}"
    if name not in groups:
        remedy = suggest(name, groups) if groups else f"Name edges as in geometry.names: {{{name}: [1]}}."
        raise InputError(f"{key}: no edges and no hole have that name. {remedy}")
    if not isinstance(entry, list) or (words.coupled and not any(isinstance(own, list) for own in entry)):
        condition = _condition(entry, key, words)
        return [(edge, condition) for edge in groups[name]]
    if len(entries := items(entry)) != len(groups[name]):
        raise InputError(
            f"{key} has {len(entries)} entries, but {name} has {len(groups[name])} edges. Give one, or one each."
        )
    return each(lambda edge, own: (edge, _condition(own, key, words)), groups[name], entries)


def listed_conditions(
    boundary: Boundary, labels: list[int | str] | None, groups: Mapping[str, list[int]], words: Vocabulary
) -> list[Entry]:
    """One for each of the edges that have `labels`; the outline's are numbers. Without any, only look for mistakes."""
    if boundary.edges is None and boundary.value is None and not boundary.named:
        raise InputError("boundary is empty. Give boundary.value for all edges, boundary.edges or boundary.named.")
    given: dict[str, Given | None] = {}
    with Mistakes() as mistakes:
        rest = None if boundary.value is None else mistakes.attempt(_condition, boundary.value, "boundary.value", words)
        if boundary.edges is not None:
            count = None if labels is None else sum(isinstance(label, int) for label in labels)
            given["boundary.edges"] = mistakes.attempt(_listed, items(boundary.edges), count, words)
        for name, entry in boundary.named.items() if labels else ():
            given[f"boundary.named.{name}"] = mistakes.attempt(_named, name, entry, groups, words)
    if labels is None:
        return []
    if rest is not None and len(given.get("boundary.edges") or ()) == len(labels):
        raise InputError("boundary has both edges and value, and no edge is left for value. Keep one of them.")
    found: dict[int, tuple[str, Entry]] = {}
    for key, pairs in given.items():
        for edge, entry in pairs or ():
            if (first := found.setdefault(edge, (key, entry))[0]) != key:
                remedy = (
                    "Put null in its place in boundary.edges." if first == "boundary.edges" else "Keep one of them."
                )
                raise InputError(f"boundary: edge {labels[edge]} has two conditions, {first} and {key}. {remedy}")
    entries = [found[edge][1] if edge in found else rest for edge in range(len(labels))]
    if missing := [str(label) for label, entry in zip(labels, entries, strict=True) if entry is None]:
        raise InputError(
            f"boundary: there is no condition on edge {', '.join(missing[:6])}{', ...' * (len(missing) > 6)}. "
            "Give one under boundary.named, or boundary.value for all that are left."
        )
    return [entry for entry in entries if entry is not None]


def _residual(text: Any, key: str, words: Vocabulary) -> tuple[Parser, Expr]:
    """A condition may use the equations' auxiliary fields, but has none of its own."""
    parser, known = words.parser(key), len(words.calculus.auxiliaries)
    residual = words.calculus.unmarked(sound(parser.equation(text)))
    if len(words.calculus.auxiliaries) > known:
        parser.refuse("has a third derivative", "Only the gradient of what the equation differentiates may stand here.")
    if residual.has(*IN_TIME) and not residual.has(*(own for field in FIELDS for own in field.by_order[1])):
        parser.refuse("has a rate, but no derivative in space", "Give the value itself, as a formula in t.")
    if not residual.has(*EVERY, *BY_NORMAL):
        parser.refuse("does not give one value of u", "Write it as u = ..., or use u_n.")
    return parser, residual


def _several(entry: Any, key: str, words: Vocabulary) -> Mixed:
    """A bare value is that of every field with second derivatives."""
    if not isinstance(entry, list) and not is_equation(str(entry)):
        given = (
            words.exact
            if str(entry).strip() == "exact" and words.exact
            else [Parser(key, words.plain).formula(entry)] * len(FIELDS)
        )
        return Mixed(tuple(FIELDS[j].value - given[j] for j in words.held))
    return Mixed(tuple(each(lambda text: _residual(text, key, words)[1].xreplace(BY_NORMAL), items(entry))))


def _condition(entry: Any, key: str, words: Vocabulary) -> Condition | Path:
    if isinstance(entry, dict) and list(entry) == ["file"] and not words.coupled:
        return Path(str(entry["file"]))
    if isinstance(entry, list) and not words.coupled and len(items(entry)) == 1:
        entry = items(entry)[0]
    if isinstance(entry, dict) or (isinstance(entry, list) and not words.coupled):
        remedy = "Give a list of equations." if words.coupled else "Give one formula, one equation or {file: edge.csv}."
        equations = "a system" if words.coupled else "one equation of second order"
        raise InputError(f"{key}: {brief(entry)} is no condition for {equations}. {remedy}")
    if str(entry).strip() == "periodic" and "periodic" not in words.marked:
        return Periodic()
    if words.coupled:
        return _several(entry, key, words)
    if not is_equation(str(entry)):
        return Value(Parser(key, words.plain).formula(entry))
    parser, residual = _residual(entry, key, words)
    if residual.has(*FIELD[1:], *NORMAL):
        return Mixed((residual.xreplace(BY_NORMAL),))
    if residual.has(U_N):
        return Flux(residual)
    if residual.diff(U).has(U):
        parser.refuse("does not give one value of u", "Write it as u = ..., or use u_n.")
    return Value(-residual.xreplace({U: sympy.S.Zero}) / residual.diff(U))


def edge_samples(path: Path, domain: Domain, edge: int, label: int | str, shared: list[int], field: str) -> Samples:
    """The samples on an edge. The file holds those of all the `shared` edges."""
    table = read_table(path, f"boundary, edge {label}", ["x", "y", field])

    def project(own: int) -> tuple[np.ndarray, np.ndarray]:
        t = domain.parameters(own, table.points)
        return t, np.hypot(*(table.points - domain.rim(own, t)[0]).T) / domain.lengths[own]

    (t, gaps), ends = project(edge), domain.segments[edge]
    nearest = np.min([project(other)[1] for other in shared], axis=0)
    table.refuse(
        np.flatnonzero(nearest > ON_EDGE), lambda i: f"{table.point(i)} is not on the edge. Correct or remove the row."
    )
    own = np.flatnonzero((gaps <= ON_EDGE) & ((gaps <= nearest + 1e-9) | (np.minimum(t, 1 - t) < gaps / 2)))
    own = own[np.argsort(t[own], kind="stable")]
    t, values = t[own], table.columns[field][own]
    if edge in domain.curves and domain.curves[edge].closed:  # three laps make the spline periodic on the second
        t, values, own = np.concatenate([t - 1, t, t + 1]), np.tile(values, 3), np.tile(own, 3)
    repeated = np.diff(t) < 1e-9
    for i in np.flatnonzero(repeated & (np.diff(values) != 0)).tolist():
        raise InputError(f"{table.row(own[i + 1])}: this point already has the value {values[i]:g}. Remove one row.")
    if len(t) < 2 or t[0] > 5 * ON_EDGE or t[-1] < 1 - 5 * ON_EDGE:
        raise InputError(
            f"{table.source}: the samples do not reach both ends of the edge. Add rows at {ends.tolist()}."
        )
    distinct = np.append(True, ~repeated)
    return Samples(tuple(t[distinct].tolist()), tuple(values[distinct].tolist()))
