"""A convex piece with its functions, its rows and their factor."""

from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from tfi_cli.errors import InputError
from tfi_cli.formula.symbols import PLACE
from tfi_cli.geometry.partition import Partition, Segment
from tfi_cli.geometry.polygon import Polygon
from tfi_cli.geometry.quadrature import Rule, crowded, quadrilaterals, tensor_rule
from tfi_cli.geometry.samplers import CornerGauss, sample
from tfi_cli.precise.basis import Basis
from tfi_cli.precise.equations import Equations, anchor_of
from tfi_cli.precise.factor import Factor
from tfi_cli.precise.features import hidden_inside, hidden_points, sharp_parts
from tfi_cli.precise.rows import Nodes, Rows, Scales, points_on
from tfi_cli.precise.sizes import Precise

POINTS_PER_FUNCTION = 1.7


def grid_size(polygon: Polygon, points: float) -> int:
    """Of the Gauss grids on a polygon's quadrilaterals, each of which sees most of the functions."""
    return max(2, round((points / ((len(polygon) - 1) // 2) ** 0.6) ** 0.5))


@dataclass(eq=False)
class Piece:
    """`counts` and `powers` are the arguments of `crowded` for its segments and its corners.

    A `factor` is kept for as long as the rows hardly change."""

    cell: int
    polygon: Polygon
    basis: Basis
    counts: dict[Segment, tuple[int, int, int]]
    rows: Rows
    grid: int
    powers: list[int] | None
    factor: Factor | None = None
    _fresh: tuple[tuple[float, ...], Rows] | None = None
    _fresh_scales: dict[Factor | None, Scales] = field(default_factory=dict)
    _samples: Tensor | None = None

    @classmethod
    def of(
        cls,
        equations: Equations,
        recipe: Precise,
        partition: Partition,
        cell: int,
        basis: Basis,
        counts: dict[Segment, tuple[int, int, int]],
        crowding: list[int],
    ) -> "Piece":
        powers = crowding if equations.has_conjugates else None  # harmonic functions leave nothing inside
        polygon, sampler = partition.polygon(cell), recipe.sampler
        functions = 2 * len(basis.waves) + len(basis.powers) * equations.has_conjugates
        grid = grid_size(polygon, POINTS_PER_FUNCTION * functions)
        if isinstance(sampler, CornerGauss):
            rule = tensor_rule(polygon, grid_size(polygon, sampler.points) if sampler.points else grid, powers)
        else:
            try:
                rule = sample(sampler, polygon, recipe.seed).off_vertices(polygon)
            except InputError:  # it took the cells of the problem, but need not suit every piece that is cut from them
                rule = tensor_rule(polygon, grid)
        rows = Rows.of(
            equations, partition, cell, rule, {segment: crowded(*count) for segment, count in counts.items()}
        )
        return cls(cell, polygon, basis, counts, rows, grid, powers)

    @property
    def megabytes(self) -> float:
        shared = len(self.rows.signs)
        return 8e-6 * ((len(self.rows) + len(self.basis)) * (len(self.basis) + shared + 60) + 4 * shared**2)

    def factorise(self, jets: Tensor, numbers: Tensor, mix: Tensor, slack: float, device: torch.device) -> bool:
        """Unless the slopes `mix` of the rows are within the fraction `slack` of the factor's. Whether it did."""
        if self.factor is not None:
            sizes = self.factor.mix.abs()
            if ((mix - self.factor.mix).abs() <= slack * (sizes + self.factor.scales.floors)).all():
                return False
        self.factor = None
        self.factor = Factor.of(self.basis, self.rows, mix, self.rows.scales(jets, numbers, mix), device)
        return True

    def samples(self, weights: Tensor) -> Tensor:
        """Values (points, K) at a few points that are spread over the piece."""
        if self._samples is None:
            points = torch.tensor(tensor_rule(self.polygon, 3).points)
            self._samples = self.basis.columns(points, torch.ones_like(points.T[:1])).T
        return self._samples @ weights

    def fresh(self, partition: Partition, numbers: Tensor, jumps: set[int]) -> Rows:
        """Rows at points that the fit has not seen: between its own, at the nodes, and on small features."""
        equations = self.rows.equations
        sharp = [
            sharp_parts(equations.equation),
            *(sharp_parts(equations.residuals[partition.edges[s]]) for s in self.counts if s in partition.edges),
        ]
        moving = any(part.free_symbols - set(PLACE) for parts in sharp for part in parts)
        if self._fresh is None or self._fresh[0] != (tuple(numbers.tolist()) if moving else ()):
            known = dict(zip(equations.symbols, numbers.tolist(), strict=True))
            known |= dict(zip(PLACE[3:6], [*anchor_of(self.polygon), float(self.rows.place[5, 0])], strict=True))
            rules = [tensor_rule(self.polygon, self.grid + 1, self.powers)]
            rules += [
                Rule(*hidden_inside(sharp[0], corners, known))
                for corners in self.polygon.vertices[quadrilaterals(self.polygon)]
                if sharp[0]
            ]
            rim = {segment: self._fresh_nodes(partition, segment, known, jumps) for segment in self.counts}
            self._fresh = (
                tuple(numbers.tolist()) if moving else (),
                Rows.of(equations, partition, self.cell, Rule.joined(rules), rim),
            )
            self._fresh_scales = {}
        return self._fresh[1]

    def _fresh_nodes(self, partition: Partition, segment: Segment, known: dict, jumps: set[int]) -> Nodes:
        count, *powers = self.counts[segment]
        fractions, shares = crowded(count + 3, *powers)
        ends = [end for end, node in enumerate(sorted(segment)) if node not in jumps]
        nodes = [(fractions, shares), (np.array(ends, float), np.zeros(len(ends)))]
        if segment in partition.edges and (
            parts := sharp_parts(self.rows.equations.residuals[partition.edges[segment]])
        ):
            block = next(block for block in self.rows.blocks if block.segment == segment)
            known = known | dict(zip(PLACE[3:], self.rows.place[3:, block.rows.start].tolist(), strict=True))
            units, shares = hidden_points(parts, points_on(partition, segment, np.array([0.0, 1.0])), known)
            nodes.append((units[:, 0], shares))
        fractions, shares = map(np.concatenate, zip(*nodes, strict=True))
        return fractions, shares

    def fresh_scales(self, rows: Rows, jets: Tensor, numbers: Tensor) -> Scales:
        if self.factor not in self._fresh_scales:
            self._fresh_scales = {self.factor: rows.scales(jets, numbers, rows.linearise(jets, numbers).mix)}
        return self._fresh_scales[self.factor]
