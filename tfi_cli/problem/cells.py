"""A domain cut into convex cells in which every formula is smooth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from sympy import Expr

from tfi_cli.formula.regions import Region
from tfi_cli.formula.switches import SWITCHES
from tfi_cli.geometry.decompose import decompose
from tfi_cli.geometry.domain import Domain
from tfi_cli.geometry.partition import Partition, Segment
from tfi_cli.problem.conditions import Condition, Flux, Value
from tfi_cli.problem.interfaces import formula_interfaces, on_edge


@dataclass(frozen=True, eq=False)
class Cells:
    """`walls` are the cuts across which a formula changes. `marks` are the nodes at which the boundary turns or a
    condition changes. `conditions` are those of the edges, without switches that lie along them.

    `skeleton` (m, 2, 2) lists what the cells were made to follow, with a point as a segment of no length.
    """

    partition: Partition
    walls: frozenset[Segment]
    marks: frozenset[int]
    conditions: tuple[Condition, ...]
    skeleton: np.ndarray


def _near(partition: Partition, segments: np.ndarray, points: np.ndarray) -> set[int]:
    tree = shapely.STRtree(shapely.linestrings(segments))
    return set(tree.query(shapely.points(points), "dwithin", 2 * partition.tolerance)[0].tolist())


def _walls(partition: Partition, interfaces: np.ndarray, regions: Region | None) -> frozenset[Segment]:
    cuts = [segment for segment in partition.owner if segment not in partition.edges]
    walls = set()
    if cuts and len(interfaces):
        walls |= {cuts[i] for i in _near(partition, interfaces, np.array(partition.nodes)[cuts].mean(axis=1))}
    if regions is not None:
        numbers = regions.number(np.array([polygon.centre for polygon in partition.polygons()]))
        of = dict(zip(partition.cycles, numbers, strict=True))
        walls |= {cut for cut in cuts if of[partition.owner[cut]] != of[partition.owner[cut[::-1]]]}
    return frozenset(walls)


def cut_into_cells(
    domain: Domain, formulas: Sequence[Expr], conditions: Sequence[Condition], regions: Region | None
) -> Cells:
    interfaces = formula_interfaces(formulas, domain)
    loops = [] if regions is None else regions.outlines()
    inner = np.concatenate([*(np.stack([loop, np.roll(loop, -1, axis=0)], axis=1) for loop in loops), interfaces])
    partition = decompose(domain, inner)

    settled, breaks = list(conditions), {}
    for edge, condition in enumerate(conditions):
        if isinstance(condition, Value | Flux) and condition.formula.has(*SWITCHES):
            start, end = domain.segments[edge]
            formula, fractions = on_edge(condition.formula, start, end, domain.tolerance)
            settled[edge], breaks[edge] = type(condition)(formula), start + np.outer(fractions, end - start)
    for segment, edge in list(partition.edges.items()):
        if edge in breaks:
            partition.insert_all(segment, breaks[edge])

    points = np.concatenate([domain.vertices, *breaks.values()])
    rim = [start for start, _ in partition.edges]
    nearest = shapely.STRtree(shapely.points(partition.at(rim))).nearest(shapely.points(points))
    skeleton = np.concatenate([domain.segments, inner, np.stack([points[len(domain) :]] * 2, axis=1)])
    marks = frozenset(rim[i] for i in nearest)
    return Cells(partition, _walls(partition, interfaces, regions), marks, tuple(settled), skeleton)
