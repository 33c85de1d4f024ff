"""The edges of the model space, with its blocks expanded."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import cos, radians, sin
from typing import Any

import numpy as np

from tfi_cli.config.drawing.edges import Edge, Source
from tfi_cli.config.drawing.entities import edges_of, object_frame, unread_kind
from tfi_cli.config.drawing.layers import Layers

MAX_EDGES, MAX_DEPTH = 5_000, 50
_ANNOTATIONS = {
    *("TEXT", "MTEXT", "ATTDEF", "ATTRIB", "TOLERANCE", "ACAD_TABLE", "LEADER", "MLEADER", "MULTILEADER"),
    *("DIMENSION", "ARC_DIMENSION", "LARGE_RADIAL_DIMENSION", "HATCH", "MPOLYGON", "WIPEOUT"),
    *("POINT", "XLINE", "RAY", "IMAGE", "VIEWPORT"),
}


@dataclass(frozen=True)
class _Part:
    """An entity that is read. An insert has the `contents` of its block."""

    entity: Any
    layer: str
    contents: Sequence["_Part"] = ()


class _Survey:
    """Looks through a block once for each layer that it is inserted on, so that what is not read is never expanded."""

    def __init__(self, layers: Layers, source: Source) -> None:
        self.layers, self.source = layers, source
        self.blocks: dict[tuple[str, str], list[_Part]] = {}
        self.skipped: Counter[tuple[str, str]] = Counter()
        self.drawn: set[str] = set()  # the layers with edges, whether they are read or not

    def parts(self, entities: Any, inherited: str, within: tuple[str, ...]) -> list[_Part]:
        parts = []
        for entity in entities:
            layer = self.layers.of(entity, inherited)
            if entity.dxftype() in _ANNOTATIONS or (entity.dxf.is_supported("invisible") and entity.dxf.invisible):
                continue
            if entity.dxftype() == "INSERT":
                if not self.layers.hides_blocks(layer) and (contents := self._contents(entity, layer, within)):
                    parts.append(_Part(entity, layer, contents))
            elif kind := unread_kind(entity):
                self._skip(kind, layer)
            else:
                self.drawn.add(layer)
                if self.layers.reads(layer):
                    parts.append(_Part(entity, layer))
        return parts

    def _skip(self, kind: str, layer: str) -> None:
        if self.layers.reads(layer):
            self.skipped[kind, layer] += 1

    def _contents(self, insert: Any, layer: str, within: tuple[str, ...]) -> list[_Part]:
        block = insert.block() if insert.dxf.name else None
        if block is None:
            if self.layers.reads(layer):
                self.source.refuse(
                    f"inserts the block {insert.dxf.name} on layer {layer}, but does not define it. "
                    "Export the drawing again with its blocks."
                )
            return []
        if block.name in within:
            self.source.refuse(f"has a block {block.name} that contains itself, on layer {layer}. Remove that insert.")
        if len(within) >= MAX_DEPTH:
            self.source.refuse(f"has blocks nested more than {MAX_DEPTH} deep, in {within[0]}. Explode them.")
        if block.block.is_xref:
            self._skip("external reference", layer)
        if (block.name, layer) not in self.blocks:
            self.blocks[block.name, layer] = self.parts(block, layer, (*within, block.name))
        return self.blocks[block.name, layer]


def _copies(insert: Any) -> Iterator[np.ndarray]:
    """The frame of each copy of a block. The rows and columns of a MINSERT turn with it, but are not scaled."""
    dxf = insert.dxf
    c, s = cos(radians(dxf.rotation)), sin(radians(dxf.rotation))
    turn, system = np.array([[c, s, 0], [-s, c, 0], [0, 0, 1]]), object_frame(insert)
    linear = np.array([[dxf.xscale], [dxf.yscale], [dxf.zscale]]) * turn
    origin = np.array(dxf.insert.xyz) - np.array(insert.block().block.dxf.base_point.xyz) @ linear
    for row in range(max(dxf.row_count, 1) if dxf.row_spacing else 1):
        for column in range(max(dxf.column_count, 1) if dxf.column_spacing else 1):
            frame = np.eye(4)
            frame[:, :3] = *linear, origin + np.array([column * dxf.column_spacing, row * dxf.row_spacing, 0]) @ turn
            yield frame @ system


def _placed(parts: Sequence[_Part], frame: np.ndarray) -> Iterator[tuple[_Part, np.ndarray]]:
    for part in parts:
        if part.contents:
            for copy in _copies(part.entity):
                yield from _placed(part.contents, copy @ frame)
        else:
            yield part, frame


def drawn_edges(document: Any, chosen: Sequence[str] | None, source: Source) -> tuple[list[Edge], list[str]]:
    """The edges on the chosen layers, and notes on what was skipped."""
    layers = Layers(document, chosen)
    survey = _Survey(layers, source)
    parts = survey.parts(document.modelspace(), "0", ())
    layers.check(source)
    edges: list[Edge] = []
    for count, (part, frame) in enumerate(_placed(parts, np.eye(4)), 1):
        for edge in edges_of(part.entity, frame, part.layer, source):
            edges.append(edge)
            if len(edges) > MAX_EDGES:
                break
        if max(count, len(edges)) > MAX_EDGES:
            source.refuse(f"has more than {MAX_EDGES:,} edges. Simplify it, or choose fewer {source.key}.layers.")
    skipped = ", ".join(f"{n:,} {kind} on layer {layer}" for (kind, layer), n in sorted(survey.skipped.items()))
    if not edges:
        if others := ", ".join(sorted(name for name in survey.drawn if not layers.reads(name))):
            which = "visible" if chosen is None else "chosen"
            source.refuse(f"has no edges on the {which} layers. Choose {source.key}.layers from: {others}.")
        source.refuse(
            f"has no edges in its model space{f', only {skipped}' if skipped else ''}. "
            "Draw the outline there with lines, arcs, circles, ellipses, splines or polylines."
        )
    notes = [f"has entities that were skipped: {skipped}. Redraw any that are part of the shape."] if skipped else []
    used = {edge.layer.lower() for edge in edges}
    notes += [f"has no edges on layer {name}." for lower, name in (layers.chosen or {}).items() if lower not in used]
    return edges, notes
