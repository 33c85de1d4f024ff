"""The first pieces: cells that shrink towards each vertex until they see little but that vertex."""

import numpy as np

from tfi_cli.geometry.partition import Partition
from tfi_cli.geometry.polygon import Polygon, cross
from tfi_cli.precise.layout.vertices import Vertices

REACH = 2.9  # a piece's diameter, over its distance from a vertex plus that vertex's clearance
RATIO = 0.42  # of a cell that is left beside the vertex by one cut
SNAP = 0.2  # of a segment: a cut this near to a node goes through it, and leaves no stub
MOST_CORNERS = 6


def long_axis(polygon: Polygon) -> np.ndarray:
    """Along its longest side or across it, so that rectangles stay rectangles."""
    along = polygon.sides[polygon.lengths.round(14 - int(np.log10(polygon.diameter))).argmax()] / polygon.lengths.max()
    axes = np.array([along, along[::-1] * [-1, 1]])
    extents = np.ptp((polygon.vertices - polygon.vertices[0]) @ axes.T, axis=0)
    return axes[int(extents[1] > 1.01 * extents[0])]


def cut_across(partition: Partition, cell: int, axis: np.ndarray, share: float = 0.5) -> tuple[int, int] | None:
    vertices = partition.polygon(cell).outline
    places = (vertices - vertices[0]) @ axis
    origin = vertices[0] + (places.min() + share * np.ptp(places)) * axis
    return partition.cut(cell, origin, axis[::-1] * [-1, 1], SNAP)


def _cut(partition: Partition, cell: int, vertices: Vertices, singular: set[int]) -> tuple[int, int] | None:
    polygon = partition.polygon(cell)
    near, distances = vertices.facing(polygon)
    ratios = polygon.diameter / (vertices.clearances[near] + distances)
    if len(polygon) > MOST_CORNERS or ratios.max(initial=0) > REACH:
        axis, share = long_axis(polygon), 0.5
        places = (polygon.vertices - polygon.vertices[0]) @ axis
        crowd = ((vertices.points[near[ratios > REACH]] - polygon.vertices[0]) @ axis - places.min()) / np.ptp(places)
        if len(crowd) and crowd.max() < 0.2:
            share = RATIO + (1 - RATIO) * max(crowd.max(), 0)
        elif len(crowd) and crowd.min() > 0.8:
            share = (1 - RATIO) * min(crowd.min(), 1)
        if not (singular - set(partition.corners[cell])) & set(partition.cycles[cell]):
            return cut_across(partition, cell, axis, share)
    # A vertex on a straight side becomes a corner, into which the piece's points crowd.
    if flat := [(a, b) for a, b in partition.segments(cell) if a in singular and a not in partition.corners[cell]]:
        segment = min(flat, key=lambda s: np.hypot(*(partition.nodes[s[0]] - polygon.centre)))
        start, normal = partition.at(segment)[0], partition.ray(segment)[::-1] * [-1, 1]
        heights = cross(normal, polygon.vertices - start) / np.hypot(*normal)
        clear = min(heights.max(), -heights.min()) > 1e-3 * polygon.width
        return partition.cut(cell, start, normal if clear else polygon.centre - start, SNAP)
    return None


def graded(cells: Partition, vertices: Vertices) -> Partition:
    partition, singular = cells.copy(), set(vertices.nodes)
    waiting = list(partition.cycles)
    while waiting:
        waiting += _cut(partition, waiting.pop(), vertices, singular) or ()
    return partition
