"""A convex piece with its functions, its rows and their factor."""

from dataclasses import dataclass, field

import numpy as np
import torch
from sympy import Expr
from torch import Tensor

from tfi_cli.errors import InputError
from tfi_cli.formula.symbols import PLACE
from tfi_cli.geometry.partition import Partition, Segment
from tfi_cli.geometry.polygon import Polygon
from tfi_cli.geometry.quadrature import Rule, crowded, quadrilaterals, tensor_rule
from tfi_cli.geometry.samplers import CornerGauss, sample
from tfi_cli.jet import Order
from tfi_cli.precise.judging.features import Hidden, find_hidden, sharp_parts
from tfi_cli.precise.layout.equations import Equations
from tfi_cli.precise.layout.strips import rule_along
from tfi_cli.precise.layout.vertices import Vertices
from tfi_cli.precise.pieces.basis import Basis
from tfi_cli.precise.pieces.factor import Factor
from tfi_cli.precise.pieces.rows import Rows
from tfi_cli.precise.pieces.scales import Scales, scales_of
from tfi_cli.precise.sizes import Precise
from tfi_cli.problem.units import Gauge

POINTS_PER_FUNCTION = 1.7  # with fewer a fit strays between them, and more only cost time
NO_LENGTH = 1e-28  # the share of a point that holds a value, and carries no flow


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
    hidden: list[Hidden] = field(default_factory=list)
    _fresh: tuple[tuple[float, ...], Rows] | None = None
    _fresh_scales: dict[Factor | None, Scales] = field(default_factory=dict)
    _samples: Tensor | None = None
    _table: Tensor | None = None

    @classmethod
    def of(
        cls,
        equations: Equations,
        recipe: Precise,
        partition: Partition,
        cell: int,
        basis: Basis,
        counts: dict[Segment, tuple[int, int, int]],
        vertices: Vertices,
    ) -> "Piece":
        crowding = [vertices.crowding.get(node, 1) for node in partition.corners[cell]]
        powers = crowding if equations.has_conjugates else None  # harmonic functions leave nothing inside
        polygon, sampler = partition.polygon(cell), recipe.sampler
        functions = 2 * len(basis.waves) + len(basis.powers) * equations.has_conjugates
        functions = functions if basis.used is None else int(basis.used.sum(1).max())
        grid = grid_size(polygon, POINTS_PER_FUNCTION * functions)
        if equations.problem.height:
            rule = rule_along(polygon, grid := getattr(sampler, "points", None) or 2 * len(basis))
        elif isinstance(sampler, CornerGauss):
            rule = tensor_rule(polygon, grid_size(polygon, sampler.points) if sampler.points else grid, powers)
        else:
            try:
                rule = sample(sampler, polygon, recipe.seed).off_vertices(polygon)
            except InputError:  # it took the cells of the problem, but need not suit every piece that is cut from them
                rule = tensor_rule(polygon, grid)
        rim = {segment: crowded(*count) for segment, count in counts.items()}
        for segment in (segment for segment in rim if basis.used is not None and segment in partition.edges):
            # A system has many weak powers, which could leave a spike at the vertex. Only values count at these points.
            ends = [end for end, node in enumerate(partition.oriented(segment)) if node not in vertices.jumps]
            rim[segment] = np.append(rim[segment][0], ends), np.append(rim[segment][1], [NO_LENGTH] * len(ends))
        rows = Rows.of(equations, partition, cell, rule, rim)
        return cls(cell, polygon, basis, counts, rows, grid, powers)

    @property
    def megabytes(self) -> float:
        shared, count = len(self.rows.signs), self.rows.equations.count * len(self.basis)
        return 8e-6 * ((len(self.rows) + count) * (count + shared + 60) + 4 * shared**2)

    def suits(self, mix: Tensor, slack: float) -> bool:
        """Whether the slopes `mix` of the rows are within the fraction `slack` of its factor's."""
        if (factor := self.factor) is None:
            return False
        return bool(((mix - factor.mix).abs() <= slack * (factor.mix.abs() + factor.scales.floors)).all())

    def factorise(self, jets: Tensor, numbers: Tensor, mix: Tensor, recipe: Precise, gauge: Gauge | None) -> None:
        self.factor = None  # to free its memory first
        self.factor = Factor.of(self.basis, self.rows, mix, scales_of(self.rows, jets, numbers, mix, gauge), recipe)

    def samples(self, weights: Tensor) -> Tensor:
        """Values (fields, points, K) at a few points that are spread over the piece."""
        if self._samples is None:
            rule = rule_along(self.polygon, 9) if self.rows.equations.problem.height else tensor_rule(self.polygon, 3)
            points = torch.tensor(rule.points)
            self._samples = self.basis.columns(points, torch.ones_like(points.T[:1])).T
        return self._samples @ weights.view(-1, len(self.basis), weights.shape[1])

    def table(self, order: Order) -> Tensor:
        """The jets (channels, len(basis), P) of its functions at its rows. The order must always be the same."""
        if self._table is None:
            mixes = torch.eye(order, dtype=torch.float64)[..., None].expand(-1, -1, len(self.rows))
            self._table = torch.stack([self.basis.columns(self.rows.points, mix, self.rows.slips) for mix in mixes])
        return self._table

    def forget_scales(self) -> None:
        self._fresh_scales = {}

    def fresh(self, partition: Partition, numbers: Tensor, jumps: set[int]) -> Rows:
        """Rows at points that the fit has not seen: between its own, at the nodes, and on small features."""
        equations = self.rows.equations
        edges = {s: equations.residuals[partition.edges[s]] for s in self.counts if s in partition.edges}
        parts = {
            s: tuple(part for formula in formulas for part in sharp_parts(formula)) for s, formulas in edges.items()
        }
        key = tuple(numbers.tolist()) if equations.has_moving_features else ()
        if self._fresh is not None and self._fresh[0] == key:
            return self._fresh[1]

        def hidden(sharp: tuple[Expr, ...], corners: np.ndarray, row: int) -> Hidden:
            known = zip([*equations.symbols, *PLACE[3:]], [*numbers, *self.rows.place[3:, row]], strict=True)
            self.hidden.append(
                found := find_hidden(sharp, corners, {s: float(value) for s, value in known}, self.polygon)
            )
            return found

        self.hidden, rim = [], {}
        rules = [
            rule_along(self.polygon, self.grid + 7)
            if equations.problem.height
            else tensor_rule(self.polygon, self.grid + 1, self.powers)
        ]
        for corners in self.polygon.vertices[quadrilaterals(self.polygon)] if equations.sharp else ():
            rules.append(Rule(*hidden(equations.sharp, corners, 0).on(corners)).onto(self.polygon))
        for block in (block for block in self.rows.blocks if block.key[2] == 0):
            count, *powers = self.counts[segment := block.segment]
            ends = np.array([end for end, node in enumerate(partition.oriented(segment)) if node not in jumps], float)
            nodes = [crowded(count + 3, *powers), (ends, 0 * ends)]
            if parts.get(segment):
                found = hidden(parts[segment], flat := self.polygon.straightened(block.ends), block.rows.start)
                t = found.units[:, 0]
                if segment in partition.bends:  # its chord need not be the side of the piece
                    points = self.polygon.mapped(flat[0] + t[:, None] * (flat[1] - flat[0]))[0]
                    t = partition.bends[partition.oriented(segment)].fractions(points)
                nodes.append((t, found.shares))
            rim[segment] = np.concatenate([t for t, _ in nodes]), np.concatenate([shares for _, shares in nodes])
        self._fresh, self._fresh_scales = (key, Rows.of(equations, partition, self.cell, Rule.joined(rules), rim)), {}
        return self._fresh[1]

    def fresh_scales(self, rows: Rows, jets: Tensor, numbers: Tensor, gauge: Gauge | None, harm: float) -> Scales:
        if self.factor not in self._fresh_scales:
            self._fresh_scales = {
                self.factor: scales_of(rows, jets, numbers, rows.linearise(jets, numbers).mix, gauge, harm)
            }
        return self._fresh_scales[self.factor]
