"""Ways to choose collocation points."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Protocol

import numpy as np
import torch

from tfi_cli.errors import InputError, Range
from tfi_cli.geometry import mesh
from tfi_cli.geometry.polygon import Polygon, cross
from tfi_cli.geometry.quadrature import Rule, bilinear, corner_rule, triangle_rule

MAX_POINTS = 2_000_000
Count = Annotated[int, Range(4, MAX_POINTS)]
Delta = Annotated[float, Range(0, 0.49)]


class Sampler(Protocol):
    def __call__(self, polygon: Polygon, rng: np.random.Generator) -> Rule | np.ndarray:
        """Points (M, 2) in the polygon, whose corners are `polygon.vertices`; all randomness comes from `rng`."""


@dataclass(frozen=True)
class Grid:
    """An even Cartesian grid, clipped to the polygon; [delta, 1 - delta]^2 on the unit square.

    Without `points`, they follow the size of the network.
    """

    points: Count | None
    delta: Delta

    def __call__(self, polygon: Polygon, rng: np.random.Generator) -> Rule:
        inner = polygon.shrunk(self.delta)
        low, high = inner.vertices.min(axis=0), inner.vertices.max(axis=0)
        counts = np.maximum(2, np.round((high - low) * np.sqrt((self.points or 400) / inner.area))).astype(int)
        if counts.prod() > 20 * MAX_POINTS:
            raise InputError("sampler: a Cartesian grid wastes its points on this thin polygon. Use sampler=sobol.")
        grid = np.stack(np.meshgrid(*map(np.linspace, low, high, counts), indexing="ij"), axis=2).reshape(-1, 2)
        return Rule.even(polygon, grid[inner.contains(grid, slack=1e-14)])


@dataclass(frozen=True)
class MappedGrid:
    """An even grid on the unit square, mapped to a quadrilateral; if `weighted`, the loss carries the Jacobian."""

    points: Count
    delta: Delta
    weighted: bool

    def __call__(self, polygon: Polygon, rng: np.random.Generator) -> Rule:
        if len(polygon) != 4:
            raise InputError(f"sampler: mapped_grid needs 4 vertices, not {len(polygon)}. Use sampler=delaunay.")
        ticks = np.linspace(self.delta, 1 - self.delta, round(self.points**0.5))
        grid = bilinear(polygon.vertices, ticks, ticks)
        return Rule(grid.points, grid.weights / len(ticks) ** 2) if self.weighted else Rule.even(polygon, grid.points)


@dataclass(frozen=True)
class Delaunay:
    """The interior vertices of a Delaunay mesh whose spacing halves `refinement` times towards the boundary."""

    points: Count
    refinement: Annotated[int, Range(0, 4)]
    band: Annotated[float, Range(0, 0.5, above=True)]

    def __call__(self, polygon: Polygon, rng: np.random.Generator) -> Rule:
        def nodes(spacing: float) -> np.ndarray:
            return mesh.interior_nodes(polygon, spacing, self.refinement, self.band)

        return Rule.even(polygon, nodes(mesh.spacing_for(polygon, self.points, lambda spacing: len(nodes(spacing)))))


def _spread(polygon: Polygon, unit: np.ndarray) -> np.ndarray:
    """Map the unit square onto the polygon, preserving area: one axis goes round, the other outwards."""
    spokes = polygon.vertices - polygon.centre
    areas = np.cumsum([0, *np.abs(cross(spokes, polygon.sides))])
    position = np.interp(unit[:, 0], areas / areas[-1], np.arange(len(areas)))
    edge = np.minimum(position.astype(int), len(polygon) - 1)
    return polygon.centre + np.sqrt(unit[:, 1:]) * (spokes[edge] + (position - edge)[:, None] * polygon.sides[edge])


@dataclass(frozen=True)
class Random:
    """Independent uniform points."""

    points: Count
    delta: Delta

    def __call__(self, polygon: Polygon, rng: np.random.Generator) -> Rule:
        return Rule.even(polygon, _spread(polygon.shrunk(self.delta), rng.random((self.points, 2))))


@dataclass(frozen=True)
class Sobol:
    """Scrambled Sobol points."""

    points: Count
    delta: Delta

    def __call__(self, polygon: Polygon, rng: np.random.Generator) -> Rule:
        engine = torch.quasirandom.SobolEngine(2, scramble=True, seed=int(rng.integers(2**31)))
        unit = engine.draw(self.points, dtype=torch.float64).numpy()
        return Rule.even(polygon, _spread(polygon.shrunk(self.delta), unit))


@dataclass(frozen=True)
class LatinHypercube:
    """One point in each of as many rings, and in each of as many sectors, of equal area."""

    points: Count
    delta: Delta

    def __call__(self, polygon: Polygon, rng: np.random.Generator) -> Rule:
        strata = rng.permuted(np.tile(np.arange(self.points), (2, 1)), axis=1).T
        return Rule.even(
            polygon, _spread(polygon.shrunk(self.delta), (strata + rng.random(strata.shape)) / self.points)
        )


@dataclass(frozen=True)
class Quadrature:
    """Xiao-Gimbutas points on a Delaunay mesh of about `cells` triangles."""

    cells: Annotated[int, Range(4, 50_000)]
    order: Annotated[int, Range(1, 12)]

    def __call__(self, polygon: Polygon, rng: np.random.Generator) -> Rule:
        spacing = mesh.spacing_for(polygon, self.cells, lambda spacing: len(mesh.delaunay(polygon, spacing).triangles))
        cells = mesh.delaunay(polygon, spacing)
        return triangle_rule(cells.points, cells.triangles, self.order)


@dataclass(frozen=True)
class CornerGauss:
    """Tensor Gauss grids that crowd into the corners. Without `points`, they grow with the wide layer."""

    points: Count | None

    def __call__(self, polygon: Polygon, rng: np.random.Generator) -> Rule:
        return corner_rule(polygon, self.points or 2000)


_COUNTS: dict[type, str] = dict.fromkeys(
    [Grid, MappedGrid, Delaunay, Random, Sobol, LatinHypercube, CornerGauss], "points"
)
_COUNTS[Quadrature] = "cells"


def sample_cells(sampler: Sampler, cells: list[Polygon], seed: int) -> Rule:
    """Our own samplers share out their count: most of it by area, and some evenly. A user's is run for each cell."""
    if len(cells) == 1:
        return sample(sampler, cells[0], seed)
    areas, rules = np.array([cell.area for cell in cells]), []
    for i, (cell, share) in enumerate(zip(cells, 0.8 * areas / areas.sum() + 0.2 / len(cells), strict=True)):
        own: Any = sampler
        if key := _COUNTS.get(type(sampler)):
            own = replace(own, **{key: max(9, round(share * (getattr(own, key) or 2000)))})
        rules.append(sample(own, cell, seed + i))
    return Rule.joined(rules)


def sample(sampler: Sampler, polygon: Polygon, seed: int) -> Rule:
    """Run any sampler, ours or a user's, and check what it returns."""
    if polygon.straight is not polygon:
        return sample(sampler, polygon.straight, seed).onto(polygon)
    drawn = sampler(polygon, np.random.default_rng(seed))
    rule = drawn if isinstance(drawn, Rule) else Rule.even(polygon, np.asarray(drawn, dtype=float))
    if rule.points.ndim != 2 or rule.points.shape[1] != 2 or not len(rule.points):
        raise InputError(f"sampler: it gave points of shape {rule.points.shape}. Give (M, 2), with M at least 1.")
    for point in rule.points[~polygon.contains(rule.points)]:
        raise InputError(f"sampler: its point {point.tolist()} is outside the polygon. Keep the points inside.")
    return rule
