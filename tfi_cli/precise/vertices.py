"""The points at which u may be singular: corners, changes of condition, and junctions of interfaces."""

from dataclasses import dataclass
from functools import cached_property
from math import pi
from typing import Any

import numpy as np
import shapely
from torch import Tensor

from tfi_cli.geometry import exponents
from tfi_cli.geometry.partition import Partition, Segment
from tfi_cli.geometry.polygon import Polygon, cross
from tfi_cli.precise.equations import Equations, anchor_of, place_of
from tfi_cli.precise.rows import edge_place
from tfi_cli.problem.cells import Cells
from tfi_cli.problem.start import data_size


@dataclass(frozen=True, eq=False)
class Vertices:
    """Each has a node, and looks into the domain from the direction `wedges[:, 0]` through the angle `wedges[:, 1]`.

    Within its `clearance`, u is a series in its `exponents`. `jumps` gives the jump of the values at some nodes.
    """

    nodes: list[int]
    points: np.ndarray
    wedges: np.ndarray
    clearances: np.ndarray
    exponents: list[tuple[float, ...]]
    jumps: dict[int, tuple[float, float]]

    def with_spots(self, spots: list[list[float]]) -> "Vertices":
        """A peak (x, y, size) has no node and no exponents, but from afar it is a singularity like any other."""
        if not spots:
            return self
        table, count = np.array(spots), len(spots)
        return Vertices(
            [*self.nodes, *[-1] * count],
            np.vstack([self.points, table[:, :2]]),
            np.vstack([self.wedges, [[0, 2 * pi]] * count]),
            np.append(self.clearances, table[:, 2]),
            [*self.exponents, *[()] * count],
            self.jumps,
        )

    @cached_property
    def crowding(self) -> dict[int, int]:
        """For each node with a strong singularity, the power with which points crowd into it.

        Without that, its functions can combine to a spike that leaks through the gap before the first point.
        """
        firsts = [
            0 if node in self.jumps else min(own, default=2)
            for node, own in zip(self.nodes, self.exponents, strict=True)
        ]
        return {node: 2 for node, v in zip(self.nodes, firsts, strict=True) if v < 1.9}

    @cached_property
    def _tree(self) -> Any:
        return shapely.STRtree(shapely.points(self.points))

    def facing(self, polygon: Polygon) -> tuple[np.ndarray, np.ndarray]:
        """Those within a diameter of a polygon that do not look away from it, and their distances, nearest first."""
        low, high = polygon.vertices.min(axis=0) - polygon.diameter, polygon.vertices.max(axis=0) + polygon.diameter
        near = np.sort(self._tree.query(shapely.box(*low, *high)))
        gaps = polygon.nearest(self.points[near]) - self.points[near]
        distances = np.hypot(*gaps.T)
        distances[polygon.depths(self.points[near]).min(axis=0) > 0] = 0
        distances[distances < 1e-12 * polygon.diameter + 16 * polygon.resolution] = 0
        towards = gaps + 1e-3 * (polygon.centre - self.points[near])
        seen = (np.arctan2(towards[:, 1], towards[:, 0]) - self.wedges[near, 0]) % (2 * pi) <= self.wedges[near, 1]
        keep = np.flatnonzero((seen | (distances == 0)) & (distances < polygon.diameter))
        keep = keep[np.argsort(distances[keep].astype(np.float32), kind="stable")]
        return near[keep], distances[keep]


def _first_segments(cells: Cells) -> list[Segment]:
    """For each vertex, a segment that leaves it: that of the boundary, if it is on the boundary."""
    partition = cells.partition
    walls: dict[int, list[int]] = {}
    for start, end in sorted(cells.walls):
        walls.setdefault(start, []).append(end)
    found = [segment for segment in partition.edges if segment[0] in cells.marks or segment[0] in walls]
    for node in sorted(walls.keys() - {start for start, _ in partition.edges}):
        rays = partition.at(walls[node]) - partition.nodes[node]
        if len(rays) != 2 or abs(cross(rays[0], rays[1])) > 4 * partition.tolerance * np.abs(rays).max():
            found.append((node, walls[node][0]))
    return found


def _clearances(cells: Cells, points: np.ndarray) -> np.ndarray:
    """The distance to the next vertex, or to a nearer edge or interface that does not point at this one."""
    partition, sites = cells.partition, shapely.points(points)
    found = shapely.STRtree(sites).query_nearest(sites, exclusive=True, all_matches=False, return_distance=True)[1]
    ends = np.array(partition.nodes)[[*partition.edges, *(wall for wall in cells.walls if wall[0] < wall[1])]]
    lines = shapely.linestrings(ends)
    i, j = shapely.STRtree(lines).query(sites, "dwithin", found)
    a, b = ends[j, 0] - points[i], ends[j, 1] - points[i]
    aside = np.abs(cross(a, b)) > 8 * partition.tolerance * (np.hypot(*a.T) + np.hypot(*b.T))
    np.minimum.at(found, i[aside], shapely.distance(sites[i[aside]], lines[j[aside]]))
    return np.asarray(found)


def _ends(equations: Equations, segments: list[Segment], end: int, numbers: Tensor) -> np.ndarray:
    """At one end of each segment of the boundary: the residual for a flat u, and its slopes by u and u_n."""
    partition, found = equations.problem.cells.partition, np.zeros((len(segments), 3))
    for i, segment in enumerate(segments):
        form = equations.compiled(equations.residuals[partition.edges[segment]])
        place = edge_place(equations, partition, segment, partition.at(segment)[end][None])
        flat = place.new_tensor([[equations.level], [0], [0]])
        value, slopes, _ = form(flat[form.channels], numbers, form.table_of(place.unbind()))
        mix = np.zeros(3)
        mix[form.channels] = slopes[:, 0].numpy()
        found[i] = float(value[0]), mix[0], np.hypot(*mix[1:])
    return found


def _angle(start: np.ndarray, end: np.ndarray) -> float:
    """Anticlockwise, within one convex cell."""
    return float(np.arctan2(abs(cross(start, end)), start @ end))


def _exponents(
    partition: Partition, first: Segment, media: list[tuple[np.ndarray, float]], free: list[bool]
) -> tuple[float, ...]:
    """`free` tells for the leaving and the arriving edge whether it has a flux condition."""
    rays = partition.at([first[1], *(before for _, (before, _) in partition.around(first))]) - partition.nodes[first[0]]
    sectors = tuple(
        (round(_angle(matrix @ start, matrix @ end), 15), float(f"{k / media[0][1]:.14g}"))
        for start, end, (matrix, k) in zip(rays, rays[1:], media, strict=False)
    )
    if not free:
        return exponents.inside(sectors)
    leaving, arriving = (
        round(_angle(media[i][0] @ rays[i], media[i][0] @ (rays[i][::-1] * [-1, 1])), 15) if free[i] else 0.0
        for i in (0, -1)
    )
    return exponents.on_boundary(sectors, leaving, arriving)


def find_vertices(equations: Equations, numbers: Tensor) -> Vertices:
    problem = equations.problem
    partition, firsts = problem.cells.partition, _first_segments(problem.cells)
    points, fans = partition.at([start for start, _ in firsts]), [partition.around(first) for first in firsts]
    anchors = np.array([anchor_of(partition.polygon(cell)) for fan in fans for cell, _ in fan])
    place = place_of(np.repeat(points, list(map(len, fans)), axis=0), anchors, equations.material(anchors))
    media = iter(zip(*equations.media(place, numbers), strict=True))

    pairs = [(first, fan[-1][1]) for first, fan in zip(firsts, fans, strict=True) if first in partition.edges]
    ends = np.stack([_ends(equations, [pair[end] for pair in pairs], end, numbers) for end in (0, 1)], axis=1)
    free = np.array([[partition.edges[segment] in problem.fluxes for segment in pair] for pair in pairs])
    clearances = _clearances(problem.cells, points)
    with np.errstate(all="ignore"):  # u adapts to a Robin edge within k / h
        films = np.where(free & (ends[..., 2] > 0), ends[..., 2] / np.abs(ends[..., 1]), np.inf)
    clearances[: len(pairs)] = np.fmin(clearances[: len(pairs)], np.fmin.reduce(films, axis=1))

    member = problem.at(dict(zip(problem.unknowns, numbers.tolist(), strict=False)))
    values, noise = equations.level - ends[..., 0], 256 * member.domain.resolution / member.domain.diameter
    gaps = np.where(free.any(axis=1), 0, np.abs(values[:, 0] - values[:, 1]))
    noise *= data_size(member) + abs(equations.level) if gaps.any() else 0
    jumps = {pairs[i][0][0]: (float(values[i, 1]), float(values[i, 0])) for i in np.flatnonzero(gaps > noise)}

    wedges, ladders = np.tile([0, 2 * pi], (len(firsts), 1)), []
    for i, (first, fan) in enumerate(zip(firsts, fans, strict=True)):
        ladders.append(
            _exponents(partition, first, [next(media) for _ in fan], free[i].tolist() if i < len(pairs) else [])
        )
        if i < len(pairs):
            start, end = np.arctan2(*(partition.at([first[1], fan[-1][1][0]]) - points[i]).T[::-1])
            wedges[i] = start, (end - start) % (2 * pi)
    clearances = np.maximum(clearances, 1e3 * partition.tolerance)
    return Vertices([start for start, _ in firsts], points, wedges, clearances, ladders, jumps)
