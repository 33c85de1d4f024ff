"""The points of one piece, and the residual that each of them stands for."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tfi_cli.formula.symbols import OBSERVED
from tfi_cli.geometry.partition import Partition, Segment
from tfi_cli.geometry.polygon import Polygon
from tfi_cli.geometry.quadrature import Rule
from tfi_cli.precise.equations import Equations, anchor_of, place_of, stretch
from tfi_cli.problem.forms import Form

Nodes = tuple[np.ndarray, np.ndarray]
"""Fractions of a segment, in the direction that both sides use, and the share of its chord that each stands for."""
# The wavenumbers, per diameter, that are typical of what a fit leaves on a segment and inside a piece.
RIM_WAVENUMBER, INNER_WAVENUMBER = 4.2, 7.1


class Block(NamedTuple):
    """The `rows` on a `segment` that share a `kind`: "edge", or the "value" or "flux" on a cut."""

    segment: Segment
    kind: str
    rows: slice
    fractions: np.ndarray
    ends: np.ndarray
    length: float
    key: tuple[int, int, str]  # the same for the block of the neighbour
    is_forward: bool


class Linearised(NamedTuple):
    residuals: Tensor  # (..., P)
    mix: Tensor  # (channels, ..., P): their slopes by the channels of u
    by_numbers: Tensor  # (numbers, ..., P)


class Scales(NamedTuple):
    """For each row: residual / `magnitudes` is in the units of u, and times `weights` in those of the root of energy.

    A residual times `flows` is the source that it amounts to. `k` is the conductivity, and
    `floors` (channels, P) are the slopes that would matter to a row.
    """

    magnitudes: np.ndarray
    weights: np.ndarray
    flows: np.ndarray
    k: float
    floors: Tensor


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
    if edge is not None and equations.residuals[edge].has(OBSERVED):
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
    """First the `inner` points, then those of the `blocks`: on edges, and last on cuts, values before fluxes.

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
        groups: dict[tuple[Form, str], list[Segment]] = {}
        for segment in (segment for segment in rim if segment in partition.edges):
            groups.setdefault((equations.compiled(equations.residuals[partition.edges[segment]]), "edge"), []).append(
                segment
            )
        cuts = [segment for segment in rim if segment not in partition.edges]
        for (i, kind), cut in product(enumerate(["value", "flux"]), cuts):
            groups.setdefault((equations.across(partition, cut)[i], kind), []).append(cut)
        laid = {segment: _laid_out(partition, segment, nodes) for segment, nodes in rim.items()}
        places = {segment: _place(equations, partition, segment, laid[segment][0], material) for segment in rim}
        for cut in cuts:
            places[cut].numpy()[3:5] = anchor[:, None]

        parts, measures, blocks = [place_of(rule.points, anchor, material)], [rule.weights], []
        slips = [0 * rule.points]
        spans, count = [(equations.interior, slice(0, len(rule.points)))], len(rule.points)
        for (form, kind), segments in groups.items():
            first = count
            for segment in segments:
                (_, slip, lengths), oriented = laid[segment], partition.oriented(segment)
                rows, ends = slice(count, count := count + len(lengths)), partition.at(oriented)
                length, key = float(np.hypot(*(ends[1] - ends[0]))), (*min(segment, partition.opposite(segment)), kind)
                blocks.append(Block(segment, kind, rows, rim[segment][0], ends, length, key, oriented == segment))
                parts.append(places[segment])
                measures.append(lengths)
                slips.append(slip)
            spans.append((form, slice(first, count)))
        place = torch.cat(parts, dim=1)
        terms = [(form, rows, form.table_of(place[:, rows].unbind())) for form, rows in spans]
        measure, lost = np.concatenate(measures), torch.from_numpy(np.concatenate(slips))
        return cls(equations, polygon, place, measure, lost, len(rule.points), blocks, terms)

    def __len__(self) -> int:
        return len(self.measure)

    @cached_property
    def points(self) -> Tensor:
        return self.place[:2].T.contiguous()

    @cached_property
    def cuts(self) -> list[Block]:
        return [block for block in self.blocks if block.kind != "edge"]

    @cached_property
    def signs(self) -> Tensor:
        """For each row on a cut, the sign with which it equals the cut's unknown."""
        signs = [-1.0 if block.kind == "flux" and not block.is_forward else 1.0 for block in self.cuts]
        return torch.from_numpy(np.repeat(signs, [len(block.fractions) for block in self.cuts]))

    def linearise(self, jets: Tensor, numbers: Tensor) -> Linearised:
        """About the jets (channels, ..., P) of u."""
        found = Linearised(
            torch.empty_like(jets[0]), torch.zeros_like(jets), jets.new_empty(len(numbers), *jets.shape[1:])
        )
        for form, rows, table in self.terms:
            value, slopes, by_numbers = form(jets[form.channels, ..., rows], numbers, table)
            found.residuals[..., rows], found.mix[form.channels, ..., rows] = value, slopes
            if by_numbers is not None:
                found.by_numbers[..., rows] = by_numbers
        return found

    def scales(self, jets: Tensor, numbers: Tensor, mix: Tensor, harm: float | None = None) -> Scales:
        """Lengths are measured where the equation is isotropic. The mean square of a residual in the units of u counts
        with the conductivity, and on a segment that is long for the piece's area with length^2 / area times that.

        Scales that judge a solution take the `harm` that a residual of 1 does inside, if diffusion alone opposes it.
        Drift and reaction smooth nothing, and a coefficient that is huge on a speck does not excuse the residual there.
        """

        def tamed(sizes: np.ndarray, rows: slice) -> np.ndarray:
            if harm is None:
                return sizes
            return np.minimum(sizes, 30 * np.exp(np.average(np.log(sizes), weights=self.measure[rows])))

        inner, slopes = slice(0, self.inner), np.abs(mix.numpy())
        laplacian, xx, xy = [*mix.numpy()[3:, inner], np.zeros(1), np.zeros(1)][:3]
        matrix, roundness = np.eye(2), 1.0
        if self.equations.anisotropic:
            (matrix,), (roundness,) = stretch(*(part.mean(keepdims=True) for part in (laplacian + xx, xy, laplacian)))
        own = _positive((np.abs(laplacian + xx) + np.abs(laplacian)) / 2 + np.abs(xy) * (laplacian == 0)) * roundness
        k = _positive(self.equations.conductivity(*jets[:3], *numbers, *self.place)[0].abs().numpy()) * roundness
        corners = (self.polygon.outline[:: 1 + len(self.polygon.outline) // 200] - self.polygon.centre) @ matrix.T
        diameter, area = np.hypot(*(corners[:, None] - corners).T).max(), self.polygon.area

        magnitudes, energies, flows = np.empty((3, len(self)))
        drift, wavenumber = np.hypot(slopes[1], slopes[2]), INNER_WAVENUMBER / diameter
        passage = INNER_WAVENUMBER / 2 * np.hypot(*self.polygon.rounding @ mix.numpy()[1:3, inner])
        terms = [own * wavenumber**2 * diameter / area**0.5, passage, slopes[0, inner]]
        magnitudes[inner] = tamed(np.dot([1, 1.4, 1.4] if harm is None else [1 / harm, 0.25, 0.4], terms), inner)
        energies[inner], flows[inner] = k[inner] / area, np.copysign(k[inner] / own, -(laplacian + xx / 2))
        for block in self.blocks:
            rows, length = block.rows, block.length
            (n_x, n_y), stretched = self.place[6:, rows].numpy(), np.hypot(*(matrix @ (block.ends[1] - block.ends[0])))
            outward = n_x * mix.numpy()[1, rows] + n_y * mix.numpy()[2, rows]
            by_flux = np.maximum(np.abs(outward), 1e-6 * drift[rows])
            by_flux *= RIM_WAVENUMBER * length / stretched**2
            magnitudes[rows] = tamed(_positive(slopes[0, rows] + by_flux), rows)
            energies[rows] = k[rows] * max(stretched**2 / area, 1) / length
            # Where points crowd, values count alike and a flux by its flow, as they do in the energy.
            spacing = (self.measure[rows] * len(by_flux) / length).clip(1e-30)
            energies[rows] *= np.minimum(spacing, 1) if by_flux.any() else 1 / spacing
            flows[rows] = np.copysign(k[rows] * RIM_WAVENUMBER / length * by_flux / magnitudes[rows] ** 2, outward)
        floors = np.outer((wavenumber / 3) ** -np.array([0.0, 1, 1, 2, 2, 2])[: len(mix)], magnitudes) / 10
        floors[:, inner] *= area**0.5 / diameter
        weights = np.sqrt(energies * self.measure) / magnitudes
        return Scales(magnitudes, weights, flows * self.measure, float(k.mean()), torch.from_numpy(floors))


def _positive(sizes: np.ndarray) -> np.ndarray:
    """Kept away from 0, where an equation degenerates."""
    typical = sizes.mean()
    return np.maximum(sizes, 1e-6 * typical) if 0 < typical < np.inf else np.ones_like(sizes)
