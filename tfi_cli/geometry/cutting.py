"""Cuts that must follow a given line or pass through a given point, however the cells curve."""

import numpy as np
import shapely

from tfi_cli.geometry.partition import Line, Partition
from tfi_cli.geometry.polygon import cross

MOST_HALVINGS = 24


def cut_exactly(partition: Partition, cell: int, line: Line) -> None:
    """A curved cell that the line would leave unsound is halved first."""
    waiting, (origin, direction) = [(cell, 0)], line
    while waiting:
        cell, depth = waiting.pop()
        heights = cross(direction, partition.polygon(cell).outline - origin) / np.hypot(*direction)
        crossed = min(heights.max(), -heights.min()) > partition.tolerance
        if crossed and not partition.cut(cell, *line) and depth < MOST_HALVINGS:
            waiting += [(half, depth + 1) for half in partition.halved(cell) or ()]


def cut_along(partition: Partition, ends: np.ndarray) -> None:
    """Every cell that the segment between `ends` (2, 2) touches."""
    cells, shapes = list(partition.cycles), [shapely.Polygon(each.outline) for each in partition.polygons()]
    for i in np.flatnonzero(shapely.dwithin(shapes, shapely.LineString(ends), partition.tolerance)):
        cut_exactly(partition, cells[i], (ends[0], ends[1] - ends[0]))


def cut_through(partition: Partition, point: np.ndarray) -> int:
    """The node that a point inside becomes."""
    for direction in np.eye(2):
        for cell in list(partition.cycles):
            if partition.polygon(cell).depths(point[None]).min() >= -partition.tolerance:
                cut_exactly(partition, cell, (point, direction))
    cell = max(partition.cycles, key=lambda cell: partition.polygon(cell).depths(point[None]).min())
    return partition.node_at(cell, point)
