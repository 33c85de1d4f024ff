"""The points of one piece, and the residual that each of them stands for."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tfi_cli.formula.symbols import OBSERVED
from tfi_cli.geometry.partition import Partition, Segment
from tfi_cli.geometry.polygon import Polygon
from tfi_cli.geometry.quadrature import Rule
from tfi_cli.precise.layout.equations import Equations, anchor_of, place_of
from tfi_cli.problem.forms import Form

Nodes = tuple[np.ndarray, np.ndarray]
"""Fractions of a segment, in the direction that both sides use, and the share of its chord that each stands for."""


class Block(NamedTuple):
    """The `rows` on a `segment` that share a `kind`: "edge", or the "value" or "flux" on a cut."""

    segment: Segment
    kind: str
    rows: slice
    fractions: np.ndarray
    ends: np.ndarray
    length: float
    key: tuple[int, int, int]  # the same for the block of the neighbour
    is_forward: bool


class Linearised(NamedTuple):
    residuals: Tensor  # (..., P)
    mix: Tensor  # (channels, ..., P): their slopes by the channels of u
    by_numbers: Tensor  # (numbers, ..., P)


def _place(equations: Equations, partition: Partition, segment: Segment, points: np.ndarray, material: float) -> Tensor:
    (start, end), bend = partition.at(segment), partition.bends.get(segment)
    place = place_of(points, partition.points(segment, np.array([0.4571])), material)
    edge, domain = partition.edges.get(segment), equations.problem.domain
    if bend is not None:
        t = bend.parameters(bend.fractions(points))
        tangents, t = bend.curve.tangent(t) * np.sign(bend.last - bend.first), t % 1 if bend.curve.closed else t
    elif edge is not None:
        tangents = domain.senses[edge] * domain.sides[edge] / domain.lengths[edge]
        t = (points - domain.vertices[edge]) @ domain.sides[edge] / domain.lengths[edge] ** 2
    else:
        tangents = (end - start) / np.hypot(*(end - start))
    if edge is not None and equations.residuals[edge][0].has(OBSERVED):
        place[2] = equations.problem.dirichlet[edge](torch.tensor(t))
    place.numpy()[6:] = (np.atleast_2d(tangents)[:, ::-1] * [1, -1]).T
    return place


def edge_place(equations: Equations, partition: Partition, segment: Segment, points: np.ndarray) -> Tensor:
    """PLACE for points on a segment of the boundary. Its formula is anchored on the segment itself."""
    material = equations.material(partition.polygon(partition.owner[segment]).centre[None])[0]
    return _place(equations, partition, segment, points, material)


def _laid_out(partition: Partition, segment: Segment, nodes: Nodes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points that are the same to the last bit from either side, what rounding took from each, and their lengths."""
    (start, end), t = partition.at(oriented := partition.oriented(segment)), nodes[0][:, None]
    bulges, velocities = partition.bulges(oriented, nodes[0])
    bases, steps = np.where(t < 0.5, start, end), np.where(t < 0.5, t, t - 1) * (end - start) + bulges
    return (points := bases + steps), bases - points + steps, nodes[1] * np.hypot(*velocities.T)


@dataclass(frozen=True, eq=False)
class Rows:
    """First the `inner` ones, for each equation in turn; then those of the `blocks`: on edges, and last on cuts.

    `measure` is the area or length of each. `slips` are what rounding took from each point: beside a singular vertex,
    even that much off an edge is a large flux. `terms` gives a form, its rows and its table.
    """

    equations: Equations
    polygon: Polygon
    place: Tensor
    measure: np.ndarray
    slips: Tensor
    inner: int
    blocks: list[Block]
    terms: list[tuple[Form, slice, Tensor]]

    @classmethod
    def of(cls, equations: Equations, partition: Partition, cell: int, rule: Rule, rim: dict[Segment, Nodes]) -> "Rows":
        polygon = partition.polygon(cell)
        anchor = anchor_of(polygon)
        material = equations.material(anchor[None])[0]
        groups: dict[tuple[Form, str, int], list[Segment]] = {}
        for segment in (segment for segment in rim if segment in partition.edges):
            for i, formula in enumerate(equations.residuals[partition.edges[segment]]):
                groups.setdefault((equations.compiled(formula), "edge", i), []).append(segment)
        for cut in (cuts := [segment for segment in rim if segment not in partition.edges]):
            for i, (form, kind) in enumerate(equations.across(partition, cut)):
                groups.setdefault((form, kind, i), []).append(cut)
        laid = {segment: _laid_out(partition, segment, nodes) for segment, nodes in rim.items()}
        places = {segment: _place(equations, partition, segment, laid[segment][0], material) for segment in rim}
        for cut in cuts:
            places[cut].numpy()[3:5] = anchor[:, None]

        fields, size, blocks = equations.count, len(rule.points), []
        parts, measures = [place_of(rule.points, anchor, material)] * fields, [rule.weights] * fields
        slips, count = [0 * rule.points] * fields, fields * size
        spans = [(equations.compiled(own), slice(i * size, (i + 1) * size)) for i, own in enumerate(equations.inside)]
        for (form, kind, i), segments in groups.items():
            first = count
            for segment in segments:
                (_, slip, lengths), oriented = laid[segment], partition.oriented(segment)
                rows, ends = slice(count, count := count + len(lengths)), partition.at(oriented)
                length, key = float(np.hypot(*(ends[1] - ends[0]))), (*min(segment, partition.opposite(segment)), i)
                blocks.append(Block(segment, kind, rows, rim[segment][0], ends, length, key, oriented == segment))
                parts.append(places[segment])
                measures.append(lengths)
                slips.append(slip)
            spans.append((form, slice(first, count)))
        place = torch.cat(parts, dim=1)
        terms = [(form, rows, form.table_of(place[:, rows].unbind())) for form, rows in spans]
        measure, lost = np.concatenate(measures), torch.from_numpy(np.concatenate(slips))
        return cls(equations, polygon, place, measure, lost, fields * size, blocks, terms)

    def __len__(self) -> int:
        return len(self.measure)

    @cached_property
    def points(self) -> Tensor:
        return self.place[:2].T.contiguous()

    @property
    def insides(self) -> list[slice]:
        """The rows of each equation."""
        return [rows for _, rows, _ in self.terms[: self.equations.count]]

    @cached_property
    def cuts(self) -> list[Block]:
        return [block for block in self.blocks if block.kind != "edge"]

    @cached_property
    def signs(self) -> Tensor:
        """For each row on a cut, the sign with which it equals the cut's unknown."""
        signs = [-1.0 if block.kind == "flux" and not block.is_forward else 1.0 for block in self.cuts]
        return torch.from_numpy(np.repeat(signs, [len(block.fractions) for block in self.cuts]))

    def residuals(self, jets: Tensor, numbers: Tensor) -> Tensor:
        """(K, P), from jets and numbers (..., K, P)."""
        order = self.equations.order
        return torch.cat(
            [
                form.value(jets[form.places(order), :, rows], numbers[..., rows].unbind(), table)
                for form, rows, table in self.terms
            ],
            dim=1,
        )

    def linearise(self, jets: Tensor, numbers: Tensor, strength: float = 1.0) -> Linearised:
        """About the stacked jets (channels, ..., P) of the fields. What is not linear counts with its `strength`."""
        found = Linearised(
            torch.empty_like(jets[0]), torch.zeros_like(jets), jets.new_empty(len(numbers), *jets.shape[1:])
        )
        by_row = numbers.ndim > 1 and numbers.shape[-1] > 1
        for form, rows, table in self.terms:
            places = form.places(self.equations.order)
            value, slopes, by_numbers = form(jets[places, ..., rows], numbers[..., rows] if by_row else numbers, table)
            found.residuals[..., rows], found.mix[places, ..., rows] = value, slopes
            if by_numbers is not None:
                found.by_numbers[..., rows] = by_numbers
        if strength == 1:
            return found
        flat = self.equations.flat(len(self)).view(len(jets), *[1] * (jets.ndim - 2), -1).expand_as(jets)
        base = self.linearise(flat, numbers)
        residuals = (base.residuals + (base.mix * (jets - flat)).sum(0)).lerp(found.residuals, strength)
        return Linearised(residuals, base.mix.lerp(found.mix, strength), found.by_numbers)
