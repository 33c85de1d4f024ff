"""The pieces of a problem while it is solved. What a refinement does not touch is kept, factors and all."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from tfi_cli.geometry.partition import Partition, Segment
from tfi_cli.precise.layout.equations import Equations
from tfi_cli.precise.layout.grading import graded
from tfi_cli.precise.layout.singularities import find_vertices
from tfi_cli.precise.layout.strips import waves_along
from tfi_cli.precise.layout.system import equations_of
from tfi_cli.precise.layout.vertices import Vertices
from tfi_cli.precise.pieces.basis import Basis, sunflower
from tfi_cli.precise.pieces.crew import on_each
from tfi_cli.precise.pieces.factor import Factor
from tfi_cli.precise.pieces.operator import Operator
from tfi_cli.precise.pieces.piece import Piece
from tfi_cli.precise.pieces.powers import FIRST_HARMONIC, NO_POWERS, choose_powers
from tfi_cli.precise.pieces.scales import INNER_WAVENUMBER, Scales
from tfi_cli.precise.sizes import Precise
from tfi_cli.problem.statement import Problem
from tfi_cli.problem.units import Gauge, by_order
from tfi_cli.progress import State


def _starting_numbers(problem: Problem) -> Tensor:
    return torch.tensor([0.0] if problem.modes else list(problem.unknowns.values()), dtype=torch.float64)


@lru_cache(maxsize=8)
def first_layout(problem: Problem) -> tuple[Equations, Vertices, Partition]:
    """What the checks, the solver and the figures all start from. The partition is copied before it is cut."""
    vertices = find_vertices(equations := equations_of(problem), _starting_numbers(problem))
    return equations, vertices, graded(problem.cells.partition, vertices)


class Patchwork:
    """Each cell of the `partition` has a level, which sets the size of its layer.

    A system has a `gauge`, and its fields have the relative sizes `peaks`. While a nonlinear one is approached, its
    nonlinear terms have a `strength`, which is otherwise None.
    """

    def __init__(self, problem: Problem, recipe: Precise, state: State | None = None) -> None:
        self.equations, self.vertices, partition = first_layout(problem)
        self.recipe, self.numbers = recipe, _starting_numbers(problem)
        self.partition = Partition.restore(state["partition"]) if state else partition
        levels = state["levels"] if state else [self.first_level] * len(self.partition.cycles)
        self.levels: dict[int, int] = dict(zip(self.partition.cycles, levels, strict=True))
        self.spots: list[list[float]] = state["spots"] if state else []
        self.vertices = self.vertices.with_spots(self.spots)
        self.pieces: list[Piece] = []
        self._bases: dict[tuple[int, int], Basis] = {}
        self._operator: Operator | None = None
        self.gauge: Gauge | None = None
        self.peaks = np.ones(self.equations.count)
        self.strength: float | None = None

    @property
    def first_level(self) -> int:
        if self.equations.problem.height:  # where the largest layer costs no more than its handling
            return self.recipe.last_level(harmonic=False)
        return self.recipe.first_level(len(self.partition.cycles), self.equations.count)

    def export(self) -> State:
        levels = [self.levels[cell] for cell in self.partition.cycles]
        return {"partition": self.partition.export(), "levels": levels, "spots": self.spots}

    def export_factors(self) -> State:
        """What they were made from, which in time is older than the present state."""
        factors = [piece.factor for piece in self.pieces if piece.factor]
        scales = [[torch.as_tensor(part, dtype=torch.float64) for part in own.scales] for own in factors]
        gauge = self.gauge and [self.gauge.wavenumber, self.gauge.units.tolist(), self.gauge.typical.tolist()]
        return {"mixes": [factor.mix for factor in factors], "scales": scales, "gauge": gauge}

    def restore_factors(self, state: State) -> None:
        if gauge := state["gauge"]:
            self.gauge = Gauge(self.equations.problem.coupling, gauge[0], np.array(gauge[1]), np.array(gauge[2]))
        for piece, mix, (magnitudes, weights, flows, k, floors, sizes) in zip(
            self.pieces, state["mixes"], state["scales"], strict=True
        ):
            scales = Scales(magnitudes.numpy(), weights.numpy(), flows.numpy(), float(k), floors, sizes.numpy())
            piece.factor = Factor.of(piece.basis, piece.rows, mix, scales, self.recipe)

    def close_in_on(self, spots: list[tuple[float, float, float]]) -> None:
        """Grade the pieces towards peaks, each with its place and size, as towards vertices."""
        if not spots or self.equations.problem.height:
            return
        self.spots, self.vertices = [*self.spots, *map(list, spots)], self.vertices.with_spots(list(map(list, spots)))
        self.partition = graded(self.partition, self.vertices)
        new = self.partition.cycles.keys() - self.levels.keys()
        self.levels |= dict.fromkeys(new, self.first_level)

    def move(self, numbers: Tensor) -> None:
        """To other values of the unknowns, which may change the exponents."""
        self.numbers, before = numbers, self.vertices
        if self.equations.has_moving_vertices:
            self.vertices = after = find_vertices(self.equations, numbers).with_spots(self.spots)
            if self.equations.anisotropic or (after.exponents, after.jumps.keys()) != (
                before.exponents,
                before.jumps.keys(),
            ):
                self._bases = {}

    def _basis(self, cell: int) -> Basis:
        if (basis := self._bases.get((cell, self.levels[cell]))) is None:
            polygon, size = self.partition.polygon(cell), self.recipe.size(self.levels[cell])
            powers, used, waves = (
                NO_POWERS,
                None,
                sunflower(size.units, size.radius, self.recipe.seed) @ polygon.rounding,
            )
            if self.equations.problem.height:
                waves = waves_along(polygon, size)
            elif self.recipe.kind.corners is not False:
                powers, used = choose_powers(polygon, self.vertices, size, self.equations, self.numbers)
            used = None if used is None else torch.cat([used.new_ones(len(used), 1 + 2 * len(waves)), used], dim=1)
            basis = Basis(torch.tensor(polygon.centre), torch.tensor(waves), powers, used)
        return basis

    def _needs(self, cell: int, basis: Basis) -> Iterable[tuple[Segment, tuple[int, int, int]]]:
        """The points that a piece needs on each of its segments, to hold what its functions can do there."""
        size, segments = self.recipe.size(self.levels[cell]), self.partition.segments(cell)
        if sides := self.equations.problem.sides:
            yield from ((segment, (2, 1, 1)) for segment in segments if self.partition.edges.get(segment) not in sides)
            return
        ends = self.partition.at(self.partition.cycles[cell])
        spans = np.hypot(*(self.partition.polygon(cell).rounding @ (np.roll(ends, -1, axis=0) - ends).T))
        harmonic = int((basis.powers.terms[:, 2] == 0).sum()) - max(size.harmonics - FIRST_HARMONIC, 0)
        for segment, span in zip(segments, spans.tolist(), strict=True):
            first, last = (self.vertices.crowding.get(node, 1) for node in self.partition.oriented(segment))
            count = (size.degree * (0.35 + 0.45 * span) + 0.2 * harmonic * span) * (0.5 + 0.25 * (first + last))
            yield segment, (2 * round(count * (0.7 if segment in self.partition.edges else 0.5)), first, last)

    def update(self) -> list[Piece]:
        """Bring the pieces up to date with the partition. Returns those that are new."""
        bases = {cell: self._basis(cell) for cell in self.partition.cycles}
        self._bases = {(cell, self.levels[cell]): basis for cell, basis in bases.items()}
        needs = dict(pair for cell, basis in bases.items() for pair in self._needs(cell, basis))
        old, new, self.pieces = {piece.cell: piece for piece in self.pieces}, [], []
        for cell, basis in bases.items():
            segments = filter(needs.get, self.partition.segments(cell))
            counts = {s: max(needs[s], needs.get(self.partition.opposite(s), needs[s])) for s in segments}
            if (piece := old.get(cell)) is None or piece.basis is not basis or piece.counts != counts:
                piece = Piece.of(self.equations, self.recipe, self.partition, cell, basis, counts, self.vertices)
                new.append(piece)
            self.pieces.append(piece)
        self._operator = None if new else self._operator
        return new

    def _regauge(self, mixes: list[Tensor]) -> None:
        """All factors must share one gauge, so it changes only when it is far off."""
        problem, count, slopes = self.equations.problem, self.equations.count, []
        for piece, mix in zip(self.pieces, mixes, strict=True):
            inside = by_order(mix[:, : piece.rows.inner].numpy().reshape(count, self.equations.order, count, -1))
            slopes.append(np.nan_to_num(inside.mean(axis=3), posinf=0).transpose(2, 0, 1))
        gauge = Gauge.of(problem.coupling, np.array(slopes), INNER_WAVENUMBER / problem.domain.diameter)
        if self.gauge is None or gauge.differs_from(self.gauge):
            self.gauge = gauge
            for piece in self.pieces:
                piece.factor = None

    def operator(self, jets: list[Tensor], mixes: list[Tensor], slack: float) -> Operator:
        """For rows with the slopes `mixes` about the `jets`, or with slopes within the fraction `slack` of those."""
        if self.equations.problem.system:
            self._regauge(mixes)

        def factorise(piece: Piece, own: Tensor, mix: Tensor) -> None:
            piece.factorise(own, self.numbers, mix, self.recipe, self.gauge)

        if stale := [call for call in zip(self.pieces, jets, mixes, strict=True) if not call[0].suits(call[2], slack)]:
            self._operator = None
            on_each(factorise, *zip(*stale, strict=True))
        if self._operator is None:
            self._operator = Operator([p.rows for p in self.pieces], [p.factor for p in self.pieces if p.factor])
        return self._operator
