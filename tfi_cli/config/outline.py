"""The geometry and boundary sections together: vertices with the conditions of their edges."""

import re
from itertools import combinations
from pathlib import Path

import numpy as np

from tfi_cli.config.boundary import Entry, edge_samples, listed_conditions
from tfi_cli.config.equations import Vocabulary
from tfi_cli.config.schema import Geometry, Settings
from tfi_cli.config.shapes import (
    HEIGHT,
    Listed,
    Names,
    Typical,
    drawing_of,
    holes_of,
    named_edges,
    read_loop,
    read_loops,
)
from tfi_cli.errors import InputError, Mistakes, each
from tfi_cli.formula.shapes import shape_of
from tfi_cli.formula.symbols import FIELDS, U_N, X
from tfi_cli.geometry.domain import Domain
from tfi_cli.problem.conditions import Condition, Flux, Mixed
from tfi_cli.problem.statement import Problem


def _loops(geometry: Geometry, names: Names, typical: Typical) -> dict[str, Listed]:
    """The outline, under no name, and the holes. Those of a drawing are counted."""
    for a, b in combinations(("names", "holes", "regions"), 2):
        for name in sorted(getattr(geometry, a).keys() & getattr(geometry, b).keys()):
            raise InputError(f"geometry.{b}.{name} is also in geometry.{a}. Rename one of them.")
    with Mistakes() as mistakes:
        drawn, holes = mistakes.attempt(read_loops, geometry, "geometry", names, typical) or [], holes_of(geometry)
        listed = each(lambda name: read_loop(holes[name], f"geometry.holes.{name}", names, typical), holes)
    if not drawn:  # a formula in it is faulty, which has been said
        raise InputError
    return {f"hole {i}" if i else "": loop for i, loop in enumerate(drawn)} | dict(zip(holes, listed, strict=True))


def _layers(loops: dict[str, Listed], geometry: Geometry) -> dict[str, list[int]]:
    """The edges of each layer of the outline's drawing, under a name that a formula can hold."""
    groups: dict[str, list[int]] = {}
    layers = [layer for name, own in loops.items() if name not in geometry.holes for layer in own.layers]
    for edge, layer in enumerate(layers):
        name = re.sub(r"\W+", "_", layer)
        groups.setdefault(name if name.isidentifier() else f"layer_{name}", []).append(edge)
    for section in ("names", "holes", "regions"):
        for name in sorted(groups.keys() & getattr(geometry, section).keys()):
            raise InputError(f"geometry.{section}.{name} is also a layer of the drawing. Rename it.")
    return groups


def _kept(turning: list[int], entries: list[tuple[Entry, set[str]]]) -> list[int]:
    """A vertex on a straight side stays only if the condition or a name changes there."""
    return sorted({*turning, *(i for i in range(len(entries)) if entries[i] != entries[i - 1])})


def _read_interval(settings: Settings, shape_names: Names, words: Vocabulary, typical: Typical) -> Problem:
    geometry = settings.geometry
    given = {"geometry.holes": holes_of(geometry), "tables": settings.tables, "lines": settings.lines}
    for key in filter(given.get, given):
        raise InputError(f"{key}: an interval has none. Remove that key.")
    groups = named_edges(geometry, 2)
    left, right = listed_conditions(settings.boundary, [1, 2], groups, words)
    if isinstance(left, Path) or isinstance(right, Path):
        raise InputError("boundary: the end of an interval takes no file. Give a number, a formula or an equation.")
    count = len(words.fields) + len(words.calculus.auxiliaries)
    side = Mixed(tuple(own.y for own in FIELDS[:count])) if words.coupled else Flux(U_N)
    return Problem(
        (read_loop(geometry, "geometry", shape_names, typical).loop,),
        ("side", 2, "side", 1),
        (side, right, side, left),
        X,
        names={name: tuple(3 - 2 * end for end in ends) for name, ends in groups.items()},
        height=float(shape_names[HEIGHT]),
    )


def read_outline(settings: Settings, shape_names: Names, words: Vocabulary, typical: Typical) -> Problem:
    """A problem with its loops, names and conditions alone."""
    if (geometry := settings.geometry).interval is not None:
        return _read_interval(settings, shape_names, words, typical)
    with Mistakes() as mistakes:
        if (given := mistakes.attempt(_loops, geometry, shape_names, typical)) is None:
            mistakes.attempt(listed_conditions, settings.boundary, None, {}, words)
            raise InputError
        turning = [mistakes.attempt(own.corners) or [] for own in given.values()]
        starts = np.cumsum([0, *(len(own.loop) for own in given.values())]).tolist()
        spans = {name: range(starts[i], starts[i + 1]) for i, name in enumerate(given)}
        labels = [f"{i + 1} of {name}" if name else i + 1 for name, span in spans.items() for i in range(len(span))]
        groups = _layers(given, geometry) | named_edges(geometry, starts[1])
        groups |= {name: list(spans[name]) for name in given if name in geometry.holes}
        is_a_loop = starts[1] > 2 or given[""].loop.bows
        listed = listed_conditions(settings.boundary, labels if is_a_loop else None, groups, words)

    entries: list[tuple[Entry, set[str]]] = [(entry, set()) for entry in listed]
    for name, edges in groups.items():
        for edge in edges:
            entries[edge][1].add(name)
    kept, loops = [], []
    for own, span, corners in zip(given.values(), spans.values(), turning, strict=True):
        corners = _kept(corners, entries[span.start : span.stop])
        kept += [span[i] for i in corners]
        loops.append(own.loop.keeping(corners))

    def condition(edge: int, entry: Entry) -> Condition:
        if not isinstance(entry, Path):
            return entry
        if any(loop.free_symbols for loop in loops):
            raise InputError(
                f"boundary, edge {labels[kept[edge]]}: samples need a shape without parameters. Use a formula."
            )
        sharing = [other for other, i in enumerate(kept) if listed[i] == entry]
        domain = Domain.joined(list(map(shape_of, loops)))
        return edge_samples(entry, domain, edge, labels[kept[edge]], sharing, words.fields[0])

    places = {i: place for place, i in enumerate(kept)}
    shapes = {"geometry": geometry} | {f"geometry.holes.{name}": shape for name, shape in holes_of(geometry).items()}
    drawings = [drawing for section, shape in shapes.items() if (drawing := drawing_of(shape, section))]
    units = list(dict.fromkeys(drawing.units for drawing in drawings if drawing.units))
    mixed = [f"Units are not converted, but the drawings are in {' and '.join(units)}. Use one."] * (len(units) > 1)
    return Problem(
        tuple(loops),
        tuple(labels[i] for i in kept),
        tuple(each(condition, range(len(kept)), [listed[i] for i in kept])),
        X,
        holes=tuple(given)[1:],
        names={name: tuple(places[i] for i in edges if i in places) for name, edges in groups.items()},
        units=next(iter(units), "no declared unit" if drawings else None),
        warnings=(*(note for drawing in drawings for note in drawing.notes), *mixed),
    )
