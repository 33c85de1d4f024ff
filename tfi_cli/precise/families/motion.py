"""How the cells of a family move with its parameters, so that every member can be sampled at the same material point.

Vertices and crossings of interfaces go where the parameters put them. Nodes on an edge or interface keep their place
between those, other nodes follow their neighbours, and each cell is mapped by a fan of triangles, some of them curved.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely

from tfi_cli.errors import InputError
from tfi_cli.geometry.bends import Bend
from tfi_cli.geometry.bent import Bent
from tfi_cli.geometry.curves import Curve
from tfi_cli.geometry.locate import Locator
from tfi_cli.geometry.partition import Partition
from tfi_cli.geometry.polygon import Polygon, cross
from tfi_cli.problem.cells import Cells, cut_into_cells
from tfi_cli.problem.statement import Problem, Setting

HALVINGS = 3  # of the curved cells, before a family is refused


@dataclass(frozen=True, eq=False)
class Motion:
    """The `partition` follows the `skeleton` (m, 2, 2) and the `curves` of one typical setting: all, or the first."""

    problem: Problem
    partition: Partition
    skeleton: np.ndarray
    curves: list[Curve]

    @classmethod
    def of(cls, problem: Problem) -> "Motion":
        """Interfaces that `where` states are followed too, if they keep their order."""
        member, settings = problem.at(problem.typical_setting()), problem.settings(np.linspace(0, 1, 3))

        def counts(cells: Cells) -> tuple[int, int]:
            return len(cells.skeleton), len(cells.curves)

        drawn = cut_into_cells(member.domain, [], [], member.regions, {}, np.empty((0, 2)))
        alike = all(counts(problem.at(setting).cells) == counts(member.cells) for setting in settings)
        for cells in [member.cells, drawn] if alike else [drawn]:
            motion = cls(problem, cells.partition, cells.skeleton, cells.curves)
            for _ in range(HALVINGS + 1 if cells.curves else 1):
                if not (faulty := [setting for setting in settings if not motion.is_sound(setting)]):
                    return motion
                motion = motion._halved(faulty)
        where = ", ".join(f"{name} = {value:g}" for name, value in faulty[0].items())
        raise InputError(
            f"parameters: at {where} the shape's parts have moved too far past each other for one family. "
            "Narrow the ranges, or sweep over a constant with -m."
        )

    def _halved(self, settings: list[Setting]) -> "Motion":
        """With more nodes on the curves whose triangles are unsound."""
        partition, segments = self.partition.copy(), list(self.partition.owner)
        pairs = (pair for setting in settings for pair in zip(segments, self.triangles(setting), strict=True))
        for segment in sorted({segment for segment, triangle in pairs if not triangle.is_sound}):
            if segment in partition.owner:
                partition.halved(partition.owner[segment])
        return replace(self, partition=partition)

    @cached_property
    def _riders(self) -> dict[int, list[tuple[int, float]]]:
        """For each node on curves: the number of each, and the parameter there."""
        riders: dict[int, dict[int, float]] = {}
        for (node, _), bend in self.partition.bends.items():
            riders.setdefault(node, {}).setdefault(self.curves.index(bend.curve), bend.first)
        return {node: list(own.items()) for node, own in riders.items()}

    def _ridden(self, node: int, skeleton: np.ndarray, curves: list[Curve]) -> np.ndarray:
        """Where a node on a curve goes. It keeps its parameter, unless a segment or another curve crosses there."""
        (number, t), *others = self._riders[node]
        curve, on_lines = curves[number], self._meetings[2]
        for _ in range(20 if others or node in on_lines[:, 0] else 0):
            point = curve.at(t)
            if others:
                place = curves[others[0][0]].nearest(point[None])[0]
                origin, direction = curves[others[0][0]].at(place), curves[others[0][0]].tangent(place)
            else:
                origin, end = skeleton[on_lines[on_lines[:, 0] == node, 1][0]]
                direction = end - origin
            slope, miss = cross(direction, curve.velocity(t)), cross(direction, point - origin)
            if abs(slope) < 1e-6 * np.hypot(*direction) * curve.length or abs(miss) < 1e-15 * abs(slope):
                break
            t -= float(np.clip(miss / slope, -0.05, 0.05))
        return curve.at(t)

    @cached_property
    def _meetings(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rows (node, end of the skeleton), (node, segment, segment that crosses it), and (node, segment) for all."""
        sites, reach = shapely.points(self.partition.nodes), 4 * self.partition.tolerance
        at_ends = shapely.STRtree(shapely.points(self.skeleton.reshape(-1, 2))).query(sites, "dwithin", reach).T
        at_ends = at_ends[np.lexsort(at_ends.T[::-1])]
        at_ends = at_ends[np.unique(at_ends[:, 0], return_index=True)[1]]
        sides = self.skeleton[:, 1] - self.skeleton[:, 0]
        proper = np.flatnonzero(sides.any(axis=1))
        nodes, lines = shapely.STRtree(shapely.linestrings(self.skeleton[proper])).query(sites, "dwithin", reach)
        crossings = []
        for node in np.setdiff1d(nodes, [*at_ends[:, 0], *self._riders]):
            own = np.sort(proper[lines[nodes == node]])
            if (
                sines := np.abs(cross(sides[own[0]], sides[own])) / np.hypot(*sides[own].T) / np.hypot(*sides[own[0]])
            ).max() > 1e-9:
                crossings.append((node, own[0], own[sines.argmax()]))
        return at_ends, np.reshape(crossings, (-1, 3)).astype(int), np.stack([nodes, proper[lines]], axis=1)

    @cached_property
    def _led(self) -> tuple[np.ndarray, list[int]]:
        """The nodes that others follow: ends, crossings, and last those that only ride on curves, also listed apart."""
        at_ends, crossings, _ = self._meetings
        riders = sorted(self._riders.keys() - at_ends[:, 0])
        return np.concatenate([at_ends[:, 0], crossings[:, 0], riders]).astype(int), riders

    @cached_property
    def _spreading(self) -> np.ndarray:
        """The matrix from the shifts of the ends and the crossings to those of all nodes."""
        on_lines, nodes, led = self._meetings[2], np.array(self.partition.nodes), self._led[0]
        shares = np.zeros((len(nodes), len(nodes)))
        for a, b in self.partition.owner:
            shares[a, b] = shares[b, a] = 1 / np.hypot(*(nodes[a] - nodes[b]))
        for node, line in on_lines[~np.isin(on_lines[:, 0], led)]:
            shares[node, np.setdiff1d(np.arange(len(nodes)), on_lines[on_lines[:, 1] == line, 0])] = 0
        shares[led] = 0
        shares /= shares.sum(axis=1, keepdims=True).clip(1e-300)
        return np.linalg.solve(np.eye(len(nodes)) - shares, np.eye(len(nodes))[:, led])

    @cached_property
    def _fans(self) -> tuple[np.ndarray, np.ndarray]:
        """The two nodes of each triangle, and the matrix from all nodes to its apex."""
        apexes = np.zeros((len(self.partition.owner), len(self.partition.nodes)))
        for apex, cell in zip(apexes, self.partition.owner.values(), strict=True):
            apex[self.partition.corners[cell]] = 1 / len(self.partition.corners[cell])
        return np.array(list(self.partition.owner)), apexes

    def triangles(self, setting: Setting) -> list[Polygon]:
        cells, nodes = self.problem.at(setting).cells, np.array(self.partition.nodes)
        skeleton, (at_ends, crossings, _), (led, riders) = (
            cells.skeleton[: len(self.skeleton)],
            self._meetings,
            self._led,
        )
        (a, b), (c, d) = skeleton[crossings[:, 1]].transpose(1, 0, 2), skeleton[crossings[:, 2]].transpose(1, 0, 2)
        with np.errstate(all="ignore"):
            met = a + (b - a) * (cross(c - a, d - c) / cross(b - a, d - c))[:, None]
        ridden = [self._ridden(node, skeleton, cells.curves) for node in riders]
        nodes += self._spreading @ (np.vstack([skeleton.reshape(-1, 2)[at_ends[:, 1]], met, *ridden]) - nodes[led])
        (bases, apexes), found = self._fans, []
        for segment, corners in zip(
            self.partition.owner, np.hstack([nodes[bases], (apexes @ nodes)[:, None]]), strict=True
        ):
            if (bend := self.partition.bends.get(segment)) is None:
                found.append(Polygon(corners))
                continue
            curve, before = cells.curves[self.curves.index(bend.curve)], np.array([bend.first, bend.last])
            t = (
                before
                if np.abs(curve.at(before) - corners[:2]).max() <= self.partition.tolerance
                else curve.nearest(corners[:2])
            )
            found.append(Bent(corners, {0: Bend(curve, *(t + np.round(before - t) * curve.closed))}))
        return found

    def is_sound(self, setting: Setting) -> bool:
        """Whether the triangles tile that member, with none turned over, and hold the same regions."""
        member, triangles = self.problem.at(setting), self.triangles(setting)
        if not all(cross(each.sides[0], each.sides[1]) > 0 and each.is_sound for each in triangles):
            return False
        if abs(sum(each.area for each in triangles) / member.domain.area - 1) > 1e-6:
            return False
        typical = self.problem.at(reference := self.problem.typical_setting())
        if member.regions is None or typical.regions is None:
            return True
        expected = typical.regions.number(np.array([each.centre for each in self.triangles(reference)]))
        return bool((member.regions.number(np.array([each.centre for each in triangles])) == expected).all())


@dataclass(frozen=True, eq=False)
class Material:
    """Points, as their `holders` among some triangles and their `coordinates` (M, 2) along the legs of those.

    `inverses` (M, 2, 2) are the derivatives of the coordinates by the points.
    """

    holders: np.ndarray
    coordinates: np.ndarray
    inverses: np.ndarray

    @classmethod
    def of(cls, triangles: list[Polygon], points: np.ndarray) -> "Material":
        corners, flat = np.array([each.vertices for each in triangles]), points.copy()
        holders = Locator(triangles, 1e-4 * np.ptp(corners, axis=(0, 1)).max())(points)
        for i in (i for i in np.unique(holders) if isinstance(triangles[i], Bent)):
            flat[holders == i] = triangles[i].straightened(points[holders == i])
        inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])[holders]
        found = cls(holders, np.einsum("mi,mij->mj", flat - corners[holders, 0], inverses), inverses)
        return replace(found, inverses=np.linalg.pinv(found.moved(triangles)[1]))

    def moved(self, triangles: list[Polygon]) -> tuple[np.ndarray, np.ndarray]:
        """Where they are when the triangles have moved, and the derivatives (M, 2, 2) of that by the coordinates."""
        corners = np.array([each.vertices for each in triangles])[self.holders]
        legs = corners[:, 1:] - corners[:, :1]
        points = corners[:, 0] + np.einsum("mj,mjk->mk", self.coordinates, legs)
        for i in (i for i in np.unique(self.holders) if isinstance(triangles[i], Bent)):
            own = self.holders == i
            points[own], jacobians = triangles[i].mapped(points[own])
            legs[own] = legs[own] @ jacobians.transpose(0, 2, 1)
        return points, legs

    def pulled_back(self, legs: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        """Gradients (2, M) at the moved points, as gradients by the original ones."""
        return np.einsum("mij,mjk,km->im", self.inverses, legs, gradients)
