"""A place, as triangles or segments in which a formula is smooth, except perhaps at their first corner."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from itertools import pairwise
from math import log
from typing import NamedTuple

import numpy as np
import shapely
from sympy import Expr

from tfi_cli.formula.measures import BOUNDARY, DOMAIN
from tfi_cli.geometry.cutting import cut_along, cut_through
from tfi_cli.geometry.locate import Locator
from tfi_cli.geometry.partition import Partition, Segment
from tfi_cli.geometry.polygon import Polygon, cross
from tfi_cli.precise.layout.equations import anchor_of
from tfi_cli.precise.pieces.patchwork import first_layout
from tfi_cli.problem.interfaces import formula_interfaces
from tfi_cli.problem.statement import Problem

SHRINK = 4.0  # from one layer around a singular point to the next
FEWEST_LAYERS, MOST_LAYERS = 6, 12  # towards a singular point: enough to extrapolate, and above the rounding
CLEAR = 1e8  # resolutions between a singular point and its last layer, so that rounding moves a point by little


@dataclass(frozen=True)
class Patches:
    """Each is apex + r (a + t (b - a)), with r and t from 0 to 1 and the `legs` a and b. A segment has a = b.

    Its coordinates are (s, t). A patch whose apex is singular has `layers`, and r = SHRINK^-s with s up to their
    number; in any other, r = s. The rest describes the cell that holds it: a point moves the fraction `nudges` towards
    `anchors` to be clearly inside. `edges` is -1 off the boundary. A patch that follows a curved cell lies in the
    straight form of that cell, which is among the `maps`; any other has None there.
    """

    apexes: np.ndarray
    legs: np.ndarray
    layers: np.ndarray
    anchors: np.ndarray
    nudges: np.ndarray
    normals: np.ndarray
    edges: np.ndarray
    maps: np.ndarray

    def __len__(self) -> int:
        return len(self.apexes)

    def __getitem__(self, rows: np.ndarray) -> "Patches":
        return Patches(*(getattr(self, member.name)[rows] for member in fields(self)))

    @property
    def dimension(self) -> int:
        return 1 if self.normals.any() else 2

    @property
    def sizes(self) -> np.ndarray:
        """Areas or lengths, before the maps."""
        a, b = self.legs.transpose(1, 0, 2)
        return np.hypot(*a.T) if self.dimension == 1 else np.abs(cross(a, b)) / 2

    def radii(self, which: np.ndarray, s: np.ndarray) -> np.ndarray:
        return np.where(self.layers[which] > 0, SHRINK**-s, s)

    def coordinate(self, which: np.ndarray, r: np.ndarray) -> np.ndarray:
        """The s of a radius."""
        layers = self.layers[which]
        return np.where(layers > 0, np.minimum(-np.log(np.maximum(r, 1e-300)) / log(SHRINK), layers), r)

    def _mapped(self, which: np.ndarray, s: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Points (..., 2) and, if any patch is curved, Jacobians."""
        a, b = self.legs[which, 0], self.legs[which, 1]
        points = self.apexes[which] + self.radii(which, s)[..., None] * (a + t[..., None] * (b - a))
        if not (cells := {cell for cell in self.maps[np.unique(which)] if cell is not None}):
            return points, None
        jacobians = np.tile(np.eye(2), (*points.shape[:-1], 1, 1))
        for cell in cells:
            own = np.broadcast_to(np.array([each is cell for each in self.maps])[which], points.shape[:-1])
            points[own], jacobians[own] = cell.mapped(points[own])
        return points, jacobians

    def points(self, which: np.ndarray, s: np.ndarray, t: np.ndarray) -> np.ndarray:
        return self._mapped(which, s, t)[0]

    def frames(self, which: np.ndarray, s: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points, their normals, and the area or length there for a unit of s and of t."""
        (points, jacobians), r, normals = self._mapped(which, s, t), self.radii(which, s), self.normals[which]
        stretch = np.where(self.layers[which] > 0, log(SHRINK) * r, 1.0)
        densities = self.sizes[which] * stretch * (2 * r if self.dimension == 2 else 1)
        if jacobians is not None and self.dimension == 2:
            densities = densities * np.linalg.det(jacobians)
        elif jacobians is not None:
            tangents = (jacobians @ (normals[..., ::-1] * [-1, 1])[..., None])[..., 0]
            speeds = np.linalg.norm(tangents, axis=-1)
            normals, densities = tangents[..., ::-1] * [1, -1] / speeds[..., None], densities * speeds
        return points, np.broadcast_to(normals, points.shape), np.broadcast_to(densities, points.shape[:-1])

    def densities(self, which: np.ndarray, s: np.ndarray, t: np.ndarray) -> np.ndarray:
        return self.frames(which, s, t)[2]

    @property
    def tips(self) -> np.ndarray:
        """Where the apexes lie."""
        return self.points(np.arange(len(self)), np.where(self.layers > 0, np.inf, 0.0), np.zeros(len(self)))


class Stretch(NamedTuple):
    """A part of a boundary or a line, in one cell. It is straight, unless it `follows` the cell's map.

    Its normal points to its right.
    """

    start: np.ndarray
    end: np.ndarray
    polygon: Polygon
    edge: int = -1
    follows: bool = False

    @property
    def flat(self) -> np.ndarray:
        """Its ends (2, 2) before the map."""
        return _flattened(self.polygon, *self.start, *self.end) if self.follows else np.array([self.start, self.end])

    @property
    def normal(self) -> np.ndarray:
        """Before the map."""
        side = np.diff(self.flat, axis=0)[0]
        return np.asarray(side[::-1] * [1, -1] / np.hypot(*side))


@lru_cache(maxsize=4096)
def _flattened(cell: Polygon, *coordinates: float) -> np.ndarray:
    """Corners stay exactly where they are."""
    ends = np.reshape(coordinates, (2, 2))
    return ends if (ends[:, None] == cell.vertices).all(axis=2).any(axis=1).all() else cell.straightened(ends)


class Layout:
    """The `pieces` of a solution, cut further wherever a formula changes along a straight line."""

    def __init__(self, member: Problem, pieces: Partition, formula: Expr, resolution: float) -> None:
        self.member, self.resolution = member, resolution
        self.partition, segments = pieces, formula_interfaces([formula], member.domain)
        if len(segments) or member.sources:
            self.partition = pieces.copy()
            for ends in segments:
                cut_along(self.partition, ends)
            for point in member.source_points:
                cut_through(self.partition, point)
        self.singular = member.domain.vertices
        if member.second_order:
            vertices = first_layout(member)[1]
            self.singular = np.vstack([vertices.points[np.array(vertices.nodes, dtype=int) >= 0], member.source_points])
        self._tree = shapely.STRtree(shapely.points(self.singular))

    def are_singular(self, points: np.ndarray) -> np.ndarray:
        near = self._tree.query(shapely.points(points), "dwithin", 4 * self.partition.tolerance)[0]
        return np.isin(np.arange(len(points)), near)

    def have_no_gradient(self, points: np.ndarray) -> np.ndarray:
        """Which points are vertices with a jump of the data, or with an exponent below 1."""
        if not self.member.second_order:
            return self.are_singular(points)
        vertices = first_layout(self.member)[1]
        pairs = zip(vertices.nodes, vertices.exponents, strict=True)
        rows = [i for i, (node, own) in enumerate(pairs) if node in vertices.jumps or min(own, default=1) < 1 - 1e-9]
        steep = np.vstack([vertices.points[rows], self.member.source_points])
        return (np.abs(points[:, None] - steep).max(axis=2) <= 4 * self.partition.tolerance).any(axis=1)

    def is_area(self, place: str) -> bool:
        return place not in (BOUNDARY, *self.member.names, *self.member.lines)

    def cells(self, place: str) -> list[int]:
        cells, regions = list(self.partition.cycles), self.member.regions
        if place == DOMAIN or regions is None:
            return cells
        numbers = regions.number(np.array([polygon.centre for polygon in self.partition.polygons()]))
        return [cell for cell, n in zip(cells, numbers, strict=True) if n == list(regions.shapes).index(place) + 1]

    def stretches(self, place: str) -> list[Stretch]:
        if place in self.member.lines:
            return list(self._along(np.array(self.member.lines[place], dtype=float)))
        partition, nodes = self.partition, np.array(self.partition.nodes)
        wanted = set(self.member.names.get(place, range(len(self.member.domain)))) - set(self.member.sides)
        return [
            Stretch(nodes[a], nodes[b], partition.polygon(partition.owner[a, b]), edge, (a, b) in partition.bends)
            for (a, b), edge in [*partition.edges.items(), *self._seams()]
            if edge in wanted
        ]

    def _seams(self) -> list[tuple[Segment, int]]:
        """The segments of periodic edges."""
        seams = list(self.partition.twins)
        middles = np.reshape([self.partition.points(seam, np.array([0.5]))[0] for seam in seams], (-1, 2))
        return list(zip(seams, self.member.domain.nearest(middles)[0].tolist(), strict=True))

    def _along(self, ends: np.ndarray) -> Iterator[Stretch]:
        """The parts of a line that are inside, in order. Between two cells it belongs to that on its left."""
        partition, side = self.partition, ends[1] - ends[0]
        length, nodes, segments = (
            np.hypot(*side),
            np.array(partition.nodes),
            np.reshape(list(partition.owner.keys() - partition.bends), (-1, 2)),
        )
        heights, places = cross(side, nodes - ends[0]) / length, (nodes - ends[0]) @ side / length**2
        heights[np.abs(heights) <= partition.tolerance] = 0
        a, b = segments[heights[segments].prod(axis=1) < 0].T
        crossings = places[a] + (places[b] - places[a]) * heights[a] / (heights[a] - heights[b])
        bends = [bend for (start, end), bend in partition.bends.items() if start < end]
        met = [bend.curve.at(t) for bend in bends for t in bend.crossings(ends[0], side / length, partition.tolerance)]
        crossings = np.append(crossings, (np.reshape(met, (-1, 2)) - ends[0]) @ side / length**2)
        marks = np.sort(np.concatenate([[0, 1], places[heights == 0], crossings]).clip(0, 1))
        marks = marks[np.diff(marks, prepend=-1) > partition.tolerance / length]
        points, polygons = ends[0] + marks[:, None] * side, partition.polygons()
        middles, left = (points[:-1] + points[1:]) / 2, side[::-1] * [-1, 1] / length
        holders = Locator(polygons, 8 * partition.tolerance)(middles + 2 * partition.tolerance * left)
        for i in np.flatnonzero(self.member.domain.contains(middles, 2e-12)):
            yield Stretch(points[i], points[i + 1], polygons[holders[i]])

    def patches(self, place: str) -> Patches:
        if not self.is_area(place):
            return self._halved(self.stretches(place), fanned=False)
        partition, sides = self.partition, []
        singular = set(np.flatnonzero(self.are_singular(np.array(partition.nodes))).tolist())
        for cell in self.cells(place):
            ring = partition.at([n for n in partition.cycles[cell] if n in singular or n in partition.corners[cell]])
            polygon = partition.polygon(cell)
            sides += [
                Stretch(a, b, polygon, -1, polygon.straight is not polygon) for a, b in pairwise([*ring, ring[0]])
            ]
        return self._halved(sides, fanned=True)

    def _halved(self, stretches: Sequence[Stretch], fanned: bool) -> Patches:
        """A stretch with a singular end gives two patches. If `fanned`, they reach to the centre of the cell."""
        ends = np.reshape([stretch[:2] for stretch in stretches], (-1, 2))
        corners, owners = [], []
        for stretch, pair in zip(stretches, self.are_singular(ends).reshape(-1, 2), strict=True):
            (start, end), centre = stretch.flat, stretch.polygon.straight.centre
            middle = (start + end) / 2
            if singular := bool(pair.any()):
                corners += [(apex, middle, centre if fanned else middle) for apex in (start, end)]
            else:
                corners.append((centre, start, end) if fanned else (start, end, end))
            owners += [stretch] * (1 + singular)
        return self.patches_of(np.reshape(corners, (-1, 3, 2)), owners, with_normals=not fanned)

    def patches_of(self, corners: np.ndarray, owners: Sequence[Stretch], with_normals: bool) -> Patches:
        """From their `corners` (n, 3, 2), each in the cell of its owner."""
        legs, inside = corners[:, 1:] - corners[:, :1], {}
        for polygon in {owner.polygon for owner in owners}:
            depth = polygon.depths((anchor := anchor_of(polygon))[None]).min()
            inside[polygon] = (
                *anchor,
                min(
                    0.01,
                    (32 if polygon.straight is polygon else 256) * self.member.domain.resolution / max(depth, 1e-300),
                ),
            )
        cells = np.reshape([inside[owner.polygon] for owner in owners], (-1, 3))
        room = np.linalg.norm(legs, axis=2).min(axis=1).clip(1e-300) / (CLEAR * self.resolution)
        normals = np.reshape([owner.normal if with_normals else (0.0, 0.0) for owner in owners], (-1, 2))
        edges, maps = np.array([owner.edge for owner in owners], dtype=int), np.full(len(owners), None)
        for i in (i for i, owner in enumerate(owners) if owner.follows):
            maps[i] = owners[i].polygon
        patches = Patches(corners[:, 0], legs, 0 * edges, cells[:, :2], cells[:, 2], normals, edges, maps)
        layers = np.clip(np.log(room) // log(SHRINK), FEWEST_LAYERS, MOST_LAYERS) * self.are_singular(patches.tips)
        return replace(patches, layers=layers.astype(int))
