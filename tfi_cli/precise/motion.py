"""How the cells of a family move with its parameters, so that every member can be sampled at the same material point.

Vertices and crossings of interfaces go where the parameters put them. Nodes on an edge or interface keep their place
between those, other nodes follow their neighbours, and each cell is mapped by a fan of triangles.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from tfi_cli.errors import InputError
from tfi_cli.geometry.decompose import decompose
from tfi_cli.geometry.locate import Locator
from tfi_cli.geometry.partition import Partition
from tfi_cli.geometry.polygon import Polygon, cross
from tfi_cli.problem.statement import Problem, Setting


@dataclass(frozen=True, eq=False)
class Motion:
    """`skeleton` (m, 2, 2) is what the `partition` follows at one typical setting: all of it, or its first segments."""

    problem: Problem
    partition: Partition
    skeleton: np.ndarray

    @classmethod
    def of(cls, problem: Problem) -> "Motion":
        """Interfaces that `where` states are followed too, if they keep their order."""
        member, settings = problem.at(problem.typical_setting()), problem.settings(np.linspace(0, 1, 3))
        whole = cls(problem, member.cells.partition, skeleton := member.cells.skeleton)
        if all(len(problem.at(s).cells.skeleton) == len(skeleton) and whole.is_sound(s) for s in settings):
            return whole
        count = len(member.domain) + sum(map(len, member.regions.outlines() if member.regions is not None else []))
        drawn = cls(problem, decompose(member.domain, skeleton[len(member.domain) : count]), skeleton[:count])
        for setting in (setting for setting in settings if not drawn.is_sound(setting)):
            where = ", ".join(f"{name} = {value:g}" for name, value in setting.items())
            raise InputError(
                f"parameters: at {where} the shape's parts have moved too far past each other for one family. "
                "Narrow the ranges, or sweep over a constant with -m."
            )
        return drawn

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
        for node in np.setdiff1d(nodes, at_ends[:, 0]):
            own = np.sort(proper[lines[nodes == node]])
            if (
                sines := np.abs(cross(sides[own[0]], sides[own])) / np.hypot(*sides[own].T) / np.hypot(*sides[own[0]])
            ).max() > 1e-9:
                crossings.append((node, own[0], own[sines.argmax()]))
        return at_ends, np.reshape(crossings, (-1, 3)).astype(int), np.stack([nodes, proper[lines]], axis=1)

    @cached_property
    def _spreading(self) -> np.ndarray:
        """The matrix from the shifts of the ends and the crossings to those of all nodes."""
        (at_ends, crossings, on_lines), nodes = self._meetings, np.array(self.partition.nodes)
        led = np.concatenate([at_ends[:, 0], crossings[:, 0]])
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

    def triangles(self, setting: Setting) -> np.ndarray:
        """(T, 3, 2)."""
        skeleton, nodes = self.problem.at(setting).cells.skeleton[: len(self.skeleton)], np.array(self.partition.nodes)
        at_ends, crossings, _ = self._meetings
        (a, b), (c, d) = skeleton[crossings[:, 1]].transpose(1, 0, 2), skeleton[crossings[:, 2]].transpose(1, 0, 2)
        with np.errstate(all="ignore"):
            led = np.vstack(
                [
                    skeleton.reshape(-1, 2)[at_ends[:, 1]],
                    a + (b - a) * (cross(c - a, d - c) / cross(b - a, d - c))[:, None],
                ]
            )
        nodes += self._spreading @ (led - nodes[np.concatenate([at_ends[:, 0], crossings[:, 0]])])
        bases, apexes = self._fans
        return np.concatenate([nodes[bases], (apexes @ nodes)[:, None]], axis=1)

    def is_sound(self, setting: Setting) -> bool:
        """Whether the triangles tile that member, with none turned over, and hold the same regions."""
        member, triangles = self.problem.at(setting), self.triangles(setting)
        areas = cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]) / 2
        if not (np.sign(areas) > 0).all() or abs(areas.sum() / member.domain.area - 1) > 1e-6:
            return False
        typical = self.problem.at(reference := self.problem.typical_setting())
        if member.regions is None or typical.regions is None:
            return True
        expected = typical.regions.number(self.triangles(reference).mean(axis=1))
        return bool((member.regions.number(triangles.mean(axis=1)) == expected).all())


@dataclass(frozen=True, eq=False)
class Material:
    """Points, as their `holders` among some triangles and their `coordinates` (M, 2) along the legs of those."""

    holders: np.ndarray
    coordinates: np.ndarray
    inverses: np.ndarray

    @classmethod
    def of(cls, triangles: np.ndarray, points: np.ndarray) -> "Material":
        holders = Locator(list(map(Polygon, triangles)), 1e-4 * np.ptp(triangles, axis=(0, 1)).max())(points)
        inverses = np.linalg.inv(triangles[:, 1:] - triangles[:, :1])[holders]
        return cls(holders, np.einsum("mi,mij->mj", points - triangles[holders, 0], inverses), inverses)

    def points(self, triangles: np.ndarray) -> np.ndarray:
        """Where they are when the triangles (..., T, 3, 2) have moved."""
        own = triangles[..., self.holders, :, :]
        return own[..., 0, :] + np.einsum("mj,...mjk->...mk", self.coordinates, own[..., 1:, :] - own[..., :1, :])

    def pulled_back(self, triangles: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        """Gradients (2, M) at the moved points, as gradients by the original ones."""
        return np.einsum(
            "mij,mjk,km->im", self.inverses, (triangles[:, 1:] - triangles[:, :1])[self.holders], gradients
        )
