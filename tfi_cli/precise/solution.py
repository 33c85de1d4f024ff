"""What the precise recipe gives: a layer on each piece."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from math import hypot

import numpy as np
import torch
from torch import Tensor

from tfi_cli.geometry.locate import Locator
from tfi_cli.geometry.partition import Partition
from tfi_cli.jet import Jet, Order
from tfi_cli.precise.glue import Glue
from tfi_cli.precise.layout.system import equations_of
from tfi_cli.precise.layout.vertices import Jumps
from tfi_cli.precise.pieces.basis import Basis, Powers
from tfi_cli.precise.pieces.patchwork import Patchwork
from tfi_cli.problem.sources import jets_of
from tfi_cli.problem.statement import Problem, Setting
from tfi_cli.progress import State
from tfi_cli.trial.functions import TrialKind

BLOCK = 2**14  # points that are lifted at once


@dataclass(frozen=True, eq=False)
class Pieces:
    """`weights` (fields x len(basis), K) has a column for each mode. `spots` has the place and size of each peak that
    the pieces close in on, and `tilts` the gradient of each field's part in a free motion.

    Values are those of the lifted u. Derivatives are those of the layers: the lift is far below the tolerance, but
    its slope is not, beside a singular vertex.
    """

    problem: Problem
    kind: TrialKind
    partition: Partition
    bases: dict[int, Basis]
    weights: dict[int, Tensor]
    jumps: Jumps
    levels: list[int]
    spots: list[list[float]]
    unknowns: list[float]
    eigenvalues: list[float]
    tilts: list[list[float]] = field(default_factory=list)
    _glues: dict[tuple[int, int], Glue] = field(default_factory=dict)

    @classmethod
    def of(cls, work: Patchwork, weights: list[Tensor], eigenvalues: list[float] | None = None) -> "Pieces":
        problem, bases = work.equations.problem, {piece.cell: piece.basis for piece in work.pieces}
        unknowns, own = work.numbers.tolist() if problem.unknowns else [], dict(zip(bases, weights, strict=True))
        return cls(
            problem,
            work.recipe.kind,
            work.partition,
            bases,
            own,
            work.vertices.jumps,
            [work.levels[cell] for cell in bases],
            work.spots,
            unknowns,
            eigenvalues or [],
        )

    @cached_property
    def _locator(self) -> tuple[list[int], Locator]:
        slack = 2e-5 * self.problem.domain.diameter
        return list(self.partition.cycles), Locator(self.partition.polygons(), slack)

    def cell_at(self, point: np.ndarray) -> int:
        cells, locator = self._locator
        return cells[locator(point[None])[0]]

    def within(
        self, cell: int, points: Tensor, order: Order, modes: slice = slice(None), field: int | None = None
    ) -> Tensor:
        """Jets (channels, K, M) of one piece's layer: for one field, or stacked for all."""
        basis, own = self.bases[cell], slice(None) if field is None else slice(field, field + 1)
        weights = self.weights[cell][:, modes]
        jets = basis.jets(points, order, weights.reshape(-1, len(basis), weights.shape[1])[own].flatten(0, 1))
        if self.tilts:
            tilts, offsets = (
                points.new_tensor(self.tilts[own]),
                points - torch.from_numpy(self.problem.domain.bounds[0]),
            )
            jets += Jet.affine(tilts @ offsets.T, tilts, order).data.transpose(0, 1).flatten(0, 1)[:, None]
        return jets

    def plain(self, points: Tensor, order: Order) -> Tensor:
        """The same for all fields, with each point in its own piece."""
        cells, locator = self._locator
        fields, modes = len(self.weights[cells[0]]) // len(self.bases[cells[0]]), self.weights[cells[0]].shape[1]
        jets = points.new_empty(fields * order, modes, len(points))
        for i, rows in locator.groups(points.numpy()):
            jets[..., rows] = self.within(cells[i], points[rows], order)
        return jets

    def mixed(self, matrix: np.ndarray) -> "Pieces":
        """The combinations (K, L) of its columns."""
        shares = torch.from_numpy(np.ascontiguousarray(matrix))
        return replace(self, weights={cell: own @ shares for cell, own in self.weights.items()}, _glues={})

    def _values(self, mode: int, field: int, cell: int, points: np.ndarray) -> np.ndarray:
        return self.within(cell, torch.from_numpy(points), Order.VALUE, slice(mode, mode + 1), field)[0, 0].numpy()

    def noise(self, mode: int, field: int, cell: int) -> float:
        """The rounding in a piece's values."""
        polygon, weights = self.partition.polygon(cell), self.weights[cell][:, mode].split(len(self.bases[cell]))[field]
        rounding = 4e-16 * weights.abs().max() + weights[1:].norm() * (6e-16 + 2 * polygon.resolution / polygon.width)
        return float(rounding) + (1e-15 * self.problem.domain.diameter * hypot(*self.tilts[field]) if self.tilts else 0)

    def jet_in(self, cell: int, points: Tensor, order: Order, mode: int = 0, field: int = 0) -> Tensor:
        """(channels, M), for points of one piece, without what is `known`."""
        if (mode, field) not in self._glues:
            equations = equations_of(self.problem.at(self.unknown_values()))
            plain, noise = partial(self._values, mode, field), partial(self.noise, mode, field)
            self._glues[mode, field] = Glue.of(equations, field, self.kind, self.partition, plain, noise, self.jumps)
        jets = self.within(cell, points, order, slice(mode, mode + 1), field)[:, 0]
        for block, values in zip(points.split(BLOCK), jets[0].split(BLOCK), strict=True):
            values.copy_(self._glues[mode, field].values(cell, block, values))
        return jets

    def known(self, points: Tensor, order: Order) -> Tensor:
        """What point sources add to the layers: (channels, M)."""
        return jets_of(self.problem.at(self.unknown_values()).fundamental, points, order)

    @torch.no_grad()
    def jet(
        self, points: Tensor, order: Order, setting: Setting, mode: int = 0, field: int = 0, whole: bool = True
    ) -> Jet:
        (cells, locator), jets = self._locator, points.new_empty(order, len(points))
        for i, rows in locator.groups(points.numpy()):
            jets[:, rows] = self.jet_in(cells[i], points[rows], order, mode, field)
        return Jet(jets + self.known(points, order) if whole else jets)

    def pieces(self, setting: Setting) -> Partition:
        return self.partition

    def unknown_values(self) -> dict[str, float]:
        return dict(zip(self.problem.unknowns, self.unknowns, strict=True))

    def sizes(self) -> dict[str, float]:
        return {"pieces": len(self.bases), "columns": sum(map(len, self.weights.values()))}

    def export(self) -> State:
        """The tables of all pieces are joined, since a file of thousands of tensors is slow."""
        tables = [
            (basis.centre[None], basis.waves, basis.powers.origins, basis.powers.terms, self.weights[cell])
            for cell, basis in self.bases.items()
        ]
        return {
            "partition": self.partition.export(),
            "tables": [torch.cat(parts) for parts in zip(*tables, strict=True)],
            "lengths": [list(map(len, parts)) for parts in zip(*tables, strict=True)],
            "jumps": [[node, *values] for node, values in self.jumps.items()],
            "levels": self.levels,
            "spots": self.spots,
            "unknowns": self.unknowns,
            "eigenvalues": self.eigenvalues,
            "tilts": self.tilts,
        }

    @classmethod
    def restore(cls, problem: Problem, kind: TrialKind, state: State) -> "Pieces":
        partition, bases, weights = Partition.restore(state["partition"]), {}, {}
        tables = [table.split(lengths) for table, lengths in zip(state["tables"], state["lengths"], strict=True)]
        for cell, centre, waves, origins, terms, own in zip(partition.cycles, *tables, strict=True):
            bases[cell], weights[cell] = Basis(centre[0], waves, Powers(origins, terms)), own
        if not problem.domain.contains(partition.at([a for a, _ in [*partition.edges, *partition.twins]])).all():
            raise ValueError("the pieces are those of another domain")
        jumps = {node: tuple(values) for node, *values in state["jumps"]}
        return cls(
            problem,
            kind,
            partition,
            bases,
            weights,
            jumps,
            state["levels"],
            state["spots"],
            state["unknowns"],
            state["eigenvalues"],
            state.get("tilts", []),
        )
