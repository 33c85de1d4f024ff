"""A domain cut into convex cells in which every formula is smooth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import shapely
from sympy import Basic, Expr

from tfi_cli.formula.regions import Region
from tfi_cli.formula.switches import SWITCHES
from tfi_cli.geometry.curves import Curve
from tfi_cli.geometry.cutting import cut_through
from tfi_cli.geometry.decompose import decompose
from tfi_cli.geometry.domain import Domain
from tfi_cli.geometry.partition import Partition, Segment
from tfi_cli.geometry.polygon import near_segments
from tfi_cli.problem.conditions import Condition, formulas_of, rewritten
from tfi_cli.problem.interfaces import formula_interfaces, formula_ovals, on_edge
from tfi_cli.problem.periodic import join_periodic


@dataclass(frozen=True, eq=False)
class Cells:
    """`walls` are the cuts across which a formula changes. `marks` are the nodes at which the boundary turns or a
    condition changes, and `wells` those of point sources. `conditions` are those of the edges, without switches that
    lie along them.

    The cells were made to follow the `curves` and the `skeleton` (m, 2, 2), in which a point is a segment of no length.
    What the geometry gives comes first in both, and then what the formulas do.
    """

    partition: Partition
    walls: frozenset[Segment]
    marks: frozenset[int]
    conditions: tuple[Condition, ...]
    skeleton: np.ndarray
    curves: list[Curve]
    wells: list[int]

    def are_on_walls(self, points: np.ndarray, reach: float) -> np.ndarray:
        bends, found = self.partition.bends, np.zeros(len(points), bool)
        straight = np.reshape([self.partition.at(wall) for wall in self.walls - bends.keys()], (-1, 2, 2))
        found[list(near_segments(straight, reach)(points))] = True
        for bend in (bends[wall] for wall in self.walls & bends.keys()):
            found |= (np.abs(bend.above(points)) <= reach) & (np.abs(bend.fractions(points) - 0.5) <= 0.5 + 1e-12)
        return found


def _walls(partition: Partition, interfaces: np.ndarray, regions: Region | None) -> frozenset[Segment]:
    cuts = [segment for segment in partition.owner if segment not in partition.edges]
    walls = {cut for cut in cuts if cut in partition.bends and cut not in partition.twins}
    if cuts and len(interfaces):
        middles = np.array(partition.nodes)[cuts].mean(axis=1)
        walls |= {cuts[i] for i in near_segments(interfaces, 2 * partition.tolerance)(middles)}
    if regions is not None:
        numbers = regions.number(np.array([polygon.centre for polygon in partition.polygons()]))
        of = dict(zip(partition.cycles, numbers, strict=True))
        walls |= {cut for cut in cuts if of[partition.owner[cut]] != of[partition.owner[partition.opposite(cut)]]}
    return frozenset(walls)


def _points(points: np.ndarray) -> np.ndarray:
    return np.stack([points, points], axis=1)


def _corners(shape: Domain) -> np.ndarray:
    """A circle has a vertex only to be counted from."""
    return shape.vertices[[not (edge in shape.curves and shape.curves[edge].closed) for edge in range(len(shape))]]


def cut_into_cells(
    domain: Domain,
    formulas: Sequence[Expr],
    conditions: Sequence[Condition],
    regions: Region | None,
    periods: Mapping[tuple[int, int], np.ndarray],
    sources: np.ndarray,
) -> Cells:
    interfaces, shapes = (
        formula_interfaces(formulas, domain),
        [domain, *([] if regions is None else regions.outlines())],
    )
    drawn = [shape.segments[shape.straight] for shape in shapes]
    curves = [*(curve for shape in shapes for curve in shape.curves.values()), *formula_ovals(formulas)]
    partition = decompose(domain, np.concatenate([*drawn[1:], interfaces]), curves[len(domain.curves) :])

    settled, breaks = list(conditions), {}
    for edge, condition in enumerate(conditions):
        if found := {own: on_edge(own, domain, edge) for own in formulas_of(condition) if own.has(*SWITCHES)}:
            settled[edge] = rewritten(
                condition, partial(Basic.xreplace, rule={own: new for own, (new, _) in found.items()})
            )
            breaks[edge] = domain.rim(edge, np.unique([t for _, places in found.values() for t in places]))[0]
    for segment, edge in list(partition.edges.items()):
        if edge in breaks:
            partition.insert_all(segment, breaks[edge])

    changes, rim = np.concatenate([np.empty((0, 2)), *breaks.values()]), [start for start, _ in partition.edges]
    sites = shapely.points(np.concatenate([_corners(domain), changes]))
    marks = frozenset(rim[i] for i in shapely.STRtree(shapely.points(partition.at(rim))).nearest(sites))
    join_periodic(partition, dict(periods))
    wells = [cut_through(partition, point) for point in sources[domain.holds_clearly(sources)]]
    ends = [_points(_corners(shape)) for shape in shapes if shape.curves]
    skeleton = np.concatenate([*drawn, *ends, interfaces, _points(changes), _points(sources)])
    return Cells(partition, _walls(partition, interfaces, regions), marks, tuple(settled), skeleton, curves, wells)
