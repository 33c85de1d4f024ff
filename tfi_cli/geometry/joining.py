"""Taking back the cuts that part nothing: lines run on past the features that they were drawn for."""

import numpy as np

from tfi_cli.geometry.partition import Partition
from tfi_cli.geometry.polygon import cross, near_segments

MOST_CORNERS = 6  # of a cell that is made by joining two


def _dissolve(partition: Partition, cell: int, node: int) -> None:
    """Remove a node from a straight side of a cell, unless something meets it there."""
    if node not in (cycle := partition.cycles[cell]):
        return
    a, b = cycle[cycle.index(node) - 1], cycle[(cycle.index(node) + 1) % len(cycle)]
    other = partition.across((a, node))
    if other != partition.across((node, b)) or (other is not None and node in partition.corners[other]):
        return
    for start, end in ((a, b), (b, a)):
        if (start, node) in partition.owner:
            partition.cycles[partition.owner[start, node]].remove(node)
        for table in (partition.edges, partition.owner):
            if (start, node) in table:
                table[start, end] = table.pop((start, node))
                del table[node, end]


def join(partition: Partition, first: int, second: int, fixed: set[int]) -> int | None:
    """Undo the cut between two straight cells, if their union is convex. The `fixed` nodes stay, needed or not."""
    following = {
        a: b
        for cell in (first, second)
        for a, b in partition.segments(cell)
        if partition.owner.get((b, a)) not in (first, second)
    }
    if (fixed & {*partition.cycles[first], *partition.cycles[second]}) - following.keys():
        return None
    cycle = [next(iter(following))]
    while following[cycle[-1]] != cycle[0]:
        cycle.append(following[cycle[-1]])
    points = partition.at(cycle)
    before, after = np.roll(points, 1, axis=0) - points, np.roll(points, -1, axis=0) - points
    if (cross(after, before) < -partition.tolerance * np.hypot(*(after - before).T)).any():
        return None
    number, old = partition.next_number(), {*partition.corners[first], *partition.corners[second]}
    partition.remove(first)
    partition.remove(second)
    partition.add(number, cycle, partition.turning([node for node in cycle if node in old]))
    for node in old - fixed - set(partition.corners[number]):
        _dissolve(partition, number, node)
    return number


def join_needless_cuts(partition: Partition, segments: np.ndarray) -> None:
    """No cut along one of the `segments` (m, 2, 2) is needless."""
    touching = near_segments(segments, 2 * partition.tolerance)
    given = set(map(tuple, segments.reshape(-1, 2).tolist()))
    fixed = {node for node, point in enumerate(partition.nodes) if point in given}
    bent = {partition.owner[segment] for segment in partition.bends if segment in partition.owner}
    waiting = sorted((cell for cell in partition.cycles if cell not in bent), key=lambda c: -partition.polygon(c).area)
    while waiting:
        if (cell := waiting.pop()) not in partition.cycles:
            continue
        own = partition.segments(cell)
        walls = touching(np.array([partition.at(segment).mean(axis=0) for segment in own]))
        others = {partition.across(s) or 0 for s in own} - {partition.across(own[i]) for i in walls} - {0} - bent
        for other in sorted(others):
            corners = set(partition.corners[cell]), set(partition.corners[other])
            if len(corners[0] & corners[1]) != 2 or len(corners[0] ^ corners[1]) > MOST_CORNERS - 2:
                continue
            both = partition.polygon(cell), partition.polygon(other)
            size = np.ptp(np.vstack([polygon.vertices for polygon in both]), axis=0)
            rounder = sum(p.area for p in both) / (size @ size) > min(p.area / p.diameter**2 for p in both)
            if rounder and (joined := join(partition, cell, other, fixed)) is not None:
                waiting.append(joined)
                break
