"""A DXF drawing as an outline with holes, whose edges are named by their layers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from tfi_cli.config.drawing.blocks import drawn_edges
from tfi_cli.config.drawing.chains import closed_chains, in_order, without_duplicates
from tfi_cli.config.drawing.document import content_of, declared_units, load, quiet
from tfi_cli.config.drawing.edges import Edge, Source, diagonal, distance, where
from tfi_cli.config.drawing.loops import DrawnLoop, loop_of, ring
from tfi_cli.config.drawing.nesting import outline_first
from tfi_cli.errors import InputError, brief

__all__ = ["Drawing", "DrawnLoop", "read_drawing"]

ROUNDING = 1e-6  # of a drawing's size: gaps and edges below it are not worth a note


@dataclass(frozen=True)
class Drawing:
    """The outline and then the holes, each anticlockwise; the units that are declared, if any; and warnings."""

    loops: tuple[DrawnLoop, ...]
    units: str | None
    notes: tuple[str, ...]


def default_join(size: float) -> float:
    """Wide enough for coordinates rounded to four decimals or six digits, but narrow beside a small drawing."""
    return float(np.clip(5e-4, 1e-5 * size, 1e-4 * size))


def read_drawing(path: Path, key: str, layers: Sequence[str] | None, join: float | None) -> Drawing:
    """`key` is the config section. By default the visible layers are read, and ends are joined by `default_join`."""
    source = Source(key, path.name)
    return _read(path, content_of(path, source), source, None if layers is None else tuple(layers), join)


@lru_cache(maxsize=4)
def _read(path: Path, content: bytes, source: Source, layers: tuple[str, ...] | None, join: float | None) -> Drawing:
    with quiet(), np.errstate(all="ignore"):  # what is not finite is refused
        document = load(path, source)
        try:
            edges, notes = drawn_edges(document, layers, source)
        except InputError:
            raise
        except Exception as error:  # ezdxf loads entities that lack what the format requires
            source.refuse(f"is damaged: {brief(str(error), 90)}. Export the drawing again as DXF.")
    loops, repairs = _assembled(edges, join, source)
    return Drawing(loops, declared_units(document, content), tuple(map(source.says, notes + repairs)))


def _assembled(edges: list[Edge], join: float | None, source: Source) -> tuple[tuple[DrawnLoop, ...], list[str]]:
    """The loops, and notes on what was changed to get them."""
    magnitude = float(np.abs(ring(edges)).max())
    # A stray edge without length, far from the rest, is no part of the size.
    if not (long := [edge for edge in edges if edge.size > 1e-14 * magnitude]):
        source.refuse("has only edges without length. Draw the outline.")
    size, noise = diagonal(ring(long)), 2e-15 * float(np.abs(ring(long)).max())
    join = max(default_join(size) if join is None else join, 100 * noise)
    edges, duplicates = without_duplicates(in_order(long), join, source)
    chains, specks = closed_chains(edges, join, source)
    if not chains:
        source.refuse(f"has no edge longer than {source.key}.join, which is {join:.3g}. Lower {source.key}.join.")
    chains = outline_first(chains, join, source)
    specks = [edge for edge in specks if edge.size > ROUNDING * size]
    notes = [
        *_dropped(duplicates, "drawn twice"),
        *_dropped(specks, f"too short for {source.key}.join, which is {join:.3g}"),
        *_widest_gap(chains, ROUNDING * size),
    ]
    return tuple(loop_of(chain, join, noise) for chain in chains), notes


def _dropped(edges: list[Edge], reason: str) -> list[str]:
    if not edges:
        return []
    place = where(edges[0].at(np.array([0.5]))[0], edges[0].layer)
    if len(edges) == 1:
        return [f"has an edge that is {reason}, at {place}. It was dropped."]
    return [f"has {len(edges):,} edges that are {reason}, the first at {place}. They were dropped."]


def _widest_gap(chains: list[list[Edge]], rounding: float) -> list[str]:
    pairs = [(chain[i - 1], edge) for chain in chains for i, edge in enumerate(chain)]
    before, after = max(pairs, key=lambda pair: distance(pair[0].end, pair[1].start))
    if (gap := distance(before.end, after.start)) <= rounding:
        return []
    return [f"has gaps that were closed. The widest is {gap:.3g}, at {where(before.end, before.layer, after.layer)}."]
