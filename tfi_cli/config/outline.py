"""The geometry and boundary sections together: vertices with the conditions of their edges."""

from itertools import combinations
from pathlib import Path

import numpy as np

from tfi_cli.config.boundary import Entry, edge_samples, listed_conditions
from tfi_cli.config.schema import Settings
from tfi_cli.config.shapes import Loop, Names, Typical, holes_of, named_edges, read_loop
from tfi_cli.errors import InputError, Mistakes, each
from tfi_cli.formula.fields import field_among
from tfi_cli.formula.symbols import X
from tfi_cli.geometry.outline import corners
from tfi_cli.problem.conditions import Condition
from tfi_cli.problem.statement import Problem


def _loops(settings: Settings, names: Names, typical: Typical) -> dict[str, Loop]:
    """The outline, under no name, and the holes."""
    geometry = settings.geometry
    for a, b in combinations(("names", "holes", "regions"), 2):
        for name in sorted(getattr(geometry, a).keys() & getattr(geometry, b).keys()):
            raise InputError(f"geometry.{b}.{name} is also in geometry.{a}. Rename one of them.")
    holes = holes_of(geometry)
    sections = ["geometry", *(f"geometry.holes.{name}" for name in holes)]
    loops = each(lambda shape, key: read_loop(shape, key, names, typical), [geometry, *holes.values()], sections)
    return dict(zip(["", *holes], loops, strict=True))


def _kept(loop: Loop, turning: list[int], entries: list[tuple[Entry, set[str]]]) -> list[int]:
    """A vertex on a straight side stays only if the condition or a name changes there."""
    return sorted({*turning, *(i for i in range(len(loop.vertices)) if entries[i] != entries[i - 1])})


def read_outline(settings: Settings, shape_names: Names, edge_names: Names, typical: Typical) -> Problem:
    """A problem with its vertices, names and conditions alone."""
    with Mistakes() as mistakes:
        if (loops := mistakes.attempt(_loops, settings, shape_names, typical)) is None:
            mistakes.attempt(listed_conditions, settings.boundary, None, {}, edge_names)
            raise InputError
        turning = [mistakes.attempt(corners, loop.numbers, loop.key) or [] for loop in loops.values()]
        starts = np.cumsum([0, *(len(loop.vertices) for loop in loops.values())]).tolist()
        spans = {name: range(starts[i], starts[i + 1]) for i, name in enumerate(loops)}
        labels = [f"{i + 1} of {name}" if name else i + 1 for name, span in spans.items() for i in range(len(span))]
        groups = named_edges(settings.geometry, starts[1]) | {name: list(spans[name]) for name in loops if name}
        listed = listed_conditions(settings.boundary, labels if starts[1] > 2 else None, groups, edge_names)

    entries: list[tuple[Entry, set[str]]] = [(entry, set()) for entry in listed]
    for name, edges in groups.items():
        for edge in edges:
            entries[edge][1].add(name)
    kept, sides = [], []
    holes: dict[str, int] = {}
    for (name, loop), span, own in zip(loops.items(), spans.values(), turning, strict=True):
        own = _kept(loop, own, entries[span.start : span.stop])
        kept += [span[i] for i in own]
        sides += list(np.stack([loop.numbers[own], np.roll(loop.numbers[own], -1, axis=0)], axis=1))
        holes |= {name: len(own)} if name else {}
    vertices = [vertex for loop in loops.values() for vertex in loop.vertices]

    def condition(i: int, ends: np.ndarray) -> Condition:
        if not isinstance(entry := listed[i], Path):
            return entry
        if any(part.free_symbols for vertex in vertices for part in vertex):
            raise InputError(f"boundary, edge {labels[i]}: samples need vertices without parameters. Use a formula.")
        sharing = np.array([side for j, side in zip(kept, sides, strict=True) if listed[j] == entry])
        return edge_samples(entry, ends, labels[i], sharing if len(sharing) > 1 else None, field_among(edge_names))

    places = {i: place for place, i in enumerate(kept)}
    return Problem(
        tuple(vertices[i] for i in kept),
        tuple(labels[i] for i in kept),
        tuple(each(condition, kept, sides)),
        X,
        holes=holes,
        names={name: tuple(places[i] for i in edges if i in places) for name, edges in groups.items()},
    )
