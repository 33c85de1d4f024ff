"""Periodic edges: which is a translation of which, and nodes that match along both."""

from collections.abc import Sequence

import numpy as np

from tfi_cli.errors import InputError
from tfi_cli.geometry.domain import Domain
from tfi_cli.geometry.partition import Partition, Segment

_ALONG = np.array([0.0, 0.31, 0.5, 0.73, 1.0])


def _shift(domain: Domain, edge: int, other: int) -> np.ndarray | None:
    """What moves one edge onto another, so that the domain lies on its other side."""
    reach, same_way = 4 * domain.tolerance, domain.senses[edge] != domain.senses[other]
    shift = domain.segments[other, int(not same_way)] - domain.vertices[edge]
    if np.abs(domain.sides[edge] - domain.sides[other] * (1 if same_way else -1)).max() > reach:
        return None
    moved = domain.rim(edge, _ALONG)[0] + shift
    return shift if np.abs(domain.rim(other, domain.parameters(other, moved))[0] - moved).max() <= reach else None


def paired(domain: Domain, edges: list[int], labels: Sequence[int | str]) -> dict[tuple[int, int], np.ndarray]:
    """Each pair, with its translation. Where there is a choice, the translation that serves most edges is taken."""
    shifts = {(a, b): s for a in edges for b in edges if a < b and (s := _shift(domain, a, b)) is not None}
    table, reach = np.reshape(list(shifts.values()), (-1, 2)), 8 * domain.tolerance

    def rank(pair: tuple[int, int]) -> tuple[int, float]:
        alike = np.minimum(*(np.abs(table - sign * shifts[pair]).max(axis=1) for sign in (1, -1))) <= reach
        return -int(alike.sum()), -float(np.hypot(*shifts[pair]))

    pairs, left = {}, set(edges)
    for pair in sorted(shifts, key=rank):
        if left.issuperset(pair):
            pairs[pair], left = shifts[pair], left.difference(pair)
    for edge in sorted(left):
        raise InputError(
            f"boundary: edge {labels[edge]} is periodic, but no other periodic edge is a translation of it that faces "
            "the other way. Mark its partner too, and give both the same length to twelve digits."
        )
    return pairs


def _segments(partition: Partition, edge: int) -> list[Segment]:
    return [segment for segment, own in partition.edges.items() if own == edge]


def _match(partition: Partition, edges: tuple[int, int], shift: np.ndarray) -> None:
    for source, target, sign in ((*edges, 1), (*edges[::-1], -1)):
        points = partition.at([start for start, _ in _segments(partition, source)]) + sign * shift
        for segment in _segments(partition, target):
            partition.insert_all(segment, points)
    twins = _segments(partition, edges[1])
    ends = partition.at([end for _, end in twins]) - shift
    for segment in _segments(partition, edges[0]):
        partition.pair(segment, twins[np.hypot(*(ends - partition.nodes[segment[0]]).T).argmin()])
    for segment in [*_segments(partition, edges[0]), *twins]:
        del partition.edges[segment]


def join_periodic(partition: Partition, pairs: dict[tuple[int, int], np.ndarray]) -> None:
    """The pairs become cuts. A cell that would be its own neighbour is halved."""
    for edges, shift in pairs.items():
        _match(partition, edges, shift)
    while own := next((s for s in partition.twins if partition.owner[s] == partition.across(s)), None):
        ends = partition.at([own[0], partition.twins[own][1]])
        cell, side = partition.owner[own], partition.ray(own)
        if not (partition.cut(cell, ends.mean(axis=0), side, 0.1) or partition.halved(cell)):
            raise InputError("boundary: the periodic edges are too close together. Take two periods.")
