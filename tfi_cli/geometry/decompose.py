"""Cutting a domain into convex cells whose sides follow its edges and any further segments.

The convex hull is halved by straight lines until no segment crosses a cell, and the cells outside are dropped. Every
line passes through a vertex or clears a crowd of them, so the cells come out roughly as large as the features nearby.
"""

from typing import NamedTuple

import numpy as np
import shapely

from tfi_cli.geometry.domain import Domain
from tfi_cli.geometry.partition import Line, Partition
from tfi_cli.geometry.polygon import cross

CROWD = 4  # this many vertices are first fenced off from the empty space around them
TRIED = 5  # vertices, in the search for a good line
MOST_CORNERS = 6  # of a cell that is made by joining two


class Pending(NamedTuple):
    """The segments in a cell: `ends` (m, 2, 2), unit `directions`, and which ends are `loose`, off the cell's sides."""

    ends: np.ndarray
    directions: np.ndarray
    loose: np.ndarray

    def left_of(self, heights: np.ndarray) -> "Pending":
        """The parts on one side of a line, from the `heights` (m, 2) of the ends above it."""
        keep = heights.max(axis=1) > 0
        ends, heights = self.ends[keep], heights[keep]
        for end in (0, 1):
            below = heights[:, end] < 0
            share = heights[below, end] / (heights[below, end] - heights[below, 1 - end])
            ends[below, end] += share[:, None] * (ends[below, 1 - end] - ends[below, end])
        return Pending(ends, self.directions[keep], self.loose[keep] & (heights > 0))


def _fence(corners: np.ndarray, loose: np.ndarray) -> Line | None:
    """A line between a crowd of vertices and a far wall."""
    sides = np.roll(corners, -1, axis=0) - corners
    along = sides[np.hypot(*sides.T).argmax()] / np.hypot(*sides.T).max()
    normals = np.array([along, -along, along[::-1] * [1, -1], along[::-1] * [-1, 1]])
    reached, walls = (((points - loose[0]) @ normals.T).max(axis=0) for points in (loose, corners))
    size, best = max(reached[:2].sum(), reached[2:].sum()), int((walls - reached).argmax())
    if len(loose) < CROWD or walls[best] - reached[best] < 4 * size:
        return None
    return loose[0] + (reached[best] + size) * normals[best], normals[best][::-1] * [1, -1]


def _cost(corners: np.ndarray, pending: Pending, vertex: np.ndarray, directions: np.ndarray, tiny: float) -> np.ndarray:
    """Of each line through a vertex: low if it is short, even-handed, along a segment, and grazes nothing."""
    sides = np.roll(corners, -1, axis=0) - corners
    slopes = cross(directions[:, None], sides)
    with np.errstate(divide="ignore", invalid="ignore"):
        reaches = cross(corners - vertex, sides) / slopes
    length = np.where(slopes > 0, reaches, np.inf).min(axis=1) - np.where(slopes < 0, reaches, -np.inf).max(axis=1)
    heights = cross(directions[:, None, None], pending.ends - vertex)
    heights[np.abs(heights) <= tiny] = 0
    along, met = ~heights.any(axis=2), heights.prod(axis=2) <= 0
    grazing = np.where(met & ~along, np.abs(cross(directions[:, None], pending.directions)), 1).min(axis=1)
    distances = np.linalg.norm(pending.ends - vertex, axis=2) + tiny
    missing = np.where(heights != 0, np.abs(heights) / distances, 1).min(axis=(1, 2))
    imbalance = np.abs((np.sign(heights) * pending.loose).sum(axis=(1, 2))) / (pending.loose.sum() + 16)
    return (
        length / np.ptp(corners, axis=0).max()
        + 2 * imbalance
        - 0.4 * np.any(along, axis=1)
        + 4 * np.maximum(0.7 - grazing, 0)
        + 0.2 * (missing < 0.05)
    )


def _best_line(corners: np.ndarray, pending: Pending, tiny: float) -> Line:
    if len(spanning := np.flatnonzero(~pending.loose.any(axis=1))):
        middles = pending.ends.mean(axis=1)
        best = spanning[np.hypot(*(middles[spanning] - np.median(middles, axis=0)).T).argmin()]
        return pending.ends[best, 0], pending.directions[best]
    loose = np.unique(pending.ends[pending.loose], axis=0)
    if fence := _fence(corners, loose):
        return fence
    axis = int(np.ptp(loose, axis=0).argmax())
    middle = np.abs(loose[:, axis].argsort(kind="stable").argsort() - len(loose) / 2)
    options = []
    for vertex in loose[middle.argsort(kind="stable")[:TRIED]]:
        segments, ends = np.nonzero((pending.ends == vertex).all(axis=2))
        rays = pending.directions[segments] * (1 - 2 * ends[:, None])
        halving = np.arctan2(rays[:2, 1], rays[:2, 0]).mean()
        lines = np.vstack([rays, [np.cos(halving), np.sin(halving)], [1, 0]])
        lines = np.vstack([lines, lines[:, ::-1] * [1, -1]])
        costs = _cost(corners, pending, vertex, lines, tiny).round(9)
        options.append((costs.min(), vertex, lines[costs.argmin()]))
    return min(options, key=lambda option: option[0])[1:]


def _halve(partition: Partition, first: Pending) -> None:
    stack, tiny = [(0, first)], partition.tolerance
    while stack:
        cell, pending = stack.pop()
        if not len(pending.ends):
            continue
        origin, direction = _best_line(partition.at(partition.corners[cell]), pending, tiny)
        heights = cross(direction, pending.ends - origin)
        heights[np.abs(heights) <= tiny] = 0
        halves = partition.cut(cell, origin, direction, via=pending.ends[(heights == 0) & pending.loose])
        if halves is None:  # the line runs along a side
            off = heights.any(axis=1)
            stack.append(
                (cell, Pending(pending.ends[off], pending.directions[off], (pending.loose & (heights != 0))[off]))
            )
        else:
            stack += [(halves[0], pending.left_of(heights)), (halves[1], pending.left_of(-heights))]


def _join_needless_cuts(partition: Partition, segments: np.ndarray) -> None:
    """Lines run on past the features that they were drawn for; where they part nothing, they are taken back."""
    near = shapely.STRtree(shapely.linestrings(segments))

    def touching(points: np.ndarray) -> set[int]:
        return set(near.query(shapely.points(points), "dwithin", 2 * partition.tolerance)[0].tolist())

    given = set(map(tuple, segments.reshape(-1, 2).tolist()))
    fixed = {node for node, point in enumerate(partition.nodes) if point in given}
    waiting = sorted(partition.cycles, key=lambda cell: -partition.polygon(cell).area)
    while waiting:
        if (cell := waiting.pop()) not in partition.cycles:
            continue
        own = partition.segments(cell)
        walls = touching(np.array([partition.at(segment).mean(axis=0) for segment in own]))
        for other in sorted({partition.across(s) or 0 for s in own} - {partition.across(own[i]) for i in walls} - {0}):
            corners = set(partition.corners[cell]), set(partition.corners[other])
            if len(corners[0] & corners[1]) != 2 or len(corners[0] ^ corners[1]) > MOST_CORNERS - 2:
                continue
            both = partition.polygon(cell), partition.polygon(other)
            size = np.ptp(np.vstack([polygon.vertices for polygon in both]), axis=0)
            rounder = sum(p.area for p in both) / (size @ size) > min(p.area / p.diameter**2 for p in both)
            if rounder and (joined := partition.join(cell, other, fixed)) is not None:
                waiting.append(joined)
                break


def decompose(domain: Domain, inner: np.ndarray | None = None) -> Partition:
    """Cells that no edge crosses, nor any of the `inner` segments (m, 2, 2). Every vertex is a node."""
    tiny, hull = domain.tolerance, domain.shape.convex_hull
    rim = hull.exterior
    shapely.prepare(rim)
    outline = domain.loops[0]
    partition = Partition.of(outline[shapely.dwithin(rim, shapely.points(outline), tiny)], tiny)
    segments = domain.segments
    if inner is not None and len(inner):
        clipped = shapely.get_parts(shapely.intersection(shapely.linestrings(inner), hull))
        clipped = clipped[shapely.length(clipped) > 4 * tiny]
        segments = np.concatenate([segments, shapely.get_coordinates(clipped).reshape(-1, 2, 2)])
    ends = segments[~shapely.dwithin(rim, shapely.points(segments.mean(axis=1)), tiny)]
    sides = ends[:, 1] - ends[:, 0]
    loose = ~shapely.dwithin(rim, shapely.points(ends), tiny)
    _halve(partition, Pending(ends, sides / np.hypot(*sides.T)[:, None], loose))

    centres = np.array([partition.at(corners).mean(axis=0) for corners in partition.corners.values()])
    for cell in np.array(list(partition.cycles))[~shapely.contains_xy(domain.shape, *centres.T)].tolist():
        partition.remove(cell)
    boundary = [segment for segment in partition.owner if partition.across(segment) is None]
    edges = domain.nearest(np.array([partition.at(segment).mean(axis=0) for segment in boundary]))[0]
    partition.edges = dict(zip(boundary, edges.tolist(), strict=True))
    _join_needless_cuts(partition, segments)
    return partition
