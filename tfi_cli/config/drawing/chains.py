"""Edges in any order and direction, linked end to end into closed chains."""

from collections import defaultdict

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from tfi_cli.config.drawing.edges import Edge, Source, diagonal, distance, where
from tfi_cli.geometry.curves import straight

_NAMED_BRANCHES = 3
_NEIGHBOURS = 16  # ends that are looked for around each; more than two are a fault already

End = tuple[int, int]
"""The index of an edge, and 0 for its start or 1 for its end."""


def in_order(edges: list[Edge]) -> list[Edge]:
    """In an order, and with directions, that do not depend on the file's."""
    edges = [edge.reversed() if tuple(edge.end) < tuple(edge.start) else edge for edge in edges]
    return sorted(edges, key=lambda edge: (*edge.start, *edge.end, edge.size, edge.layer))


def without_duplicates(edges: list[Edge], join: float, source: Source) -> tuple[list[Edge], list[Edge]]:
    """The edges to keep, and those that run within `join` of one of them."""
    samples = np.array([edge.at(np.linspace(0, 1, 7)) for edge in edges])
    tree = KDTree(np.concatenate([samples, samples[:, ::-1]]).reshape(2 * len(edges), -1))
    repeats: set[int] = set()
    for i, edge in enumerate(edges):
        if i in repeats or edge.size <= join:
            continue
        near = {j % len(edges) for j in tree.query_ball_point(samples[i].ravel(), min(join, edge.size / 8), p=np.inf)}
        if len(layers := {edges[j].layer for j in near}) > 1:
            source.refuse(
                f"has the same edge through {where(samples[i, 3], *layers)}, so its name is unclear. "
                f"Keep one, or choose {source.key}.layers."
            )
        repeats |= {j for j in near if j > i}
    return [edge for i, edge in enumerate(edges) if i not in repeats], [edges[i] for i in sorted(repeats)]


def _junctions(edges: list[Edge], join: float, source: Source) -> np.ndarray:
    """A label (n, 2) for each end, shared by those that a run of steps within `join` connects."""
    points, places = np.unique([end for edge in edges for end in (edge.start, edge.end)], axis=0, return_inverse=True)
    gaps, neighbours = KDTree(points).query(points, _NEIGHBOURS, distance_upper_bound=2 * join)
    near = gaps <= join
    graph = coo_array((np.ones(near.sum()), (near.nonzero()[0], neighbours[near])), shape=(len(points),) * 2)
    labels = connected_components(graph, directed=False)[1]
    for label in np.flatnonzero(np.bincount(labels) > 2):
        if diagonal(points[labels == label]) > 2 * join:
            i, side = np.argwhere(labels[places.reshape(-1, 2)] == label)[0]
            source.refuse(
                f"has detail finer than {source.key}.join, which is {join:.3g}, "
                f"at {where(_point(edges, (i, side)), edges[i].layer)}. Lower {source.key}.join."
            )
    return np.asarray(labels[places.reshape(-1, 2)])


def _point(edges: list[Edge], end: End) -> np.ndarray:
    return edges[end[0]].end if end[1] else edges[end[0]].start


def _branch(point: np.ndarray, layers: list[str], source: Source) -> str:
    return f"has a branch at {where(point, *layers)}. Remove the extra edge, or choose {source.key}.layers."


def _passing(edges: list[Edge], point: np.ndarray, join: float) -> Edge | None:
    """An edge that goes through the point without ending there."""
    for edge in edges:
        inner = edge.closed or min(distance(point, edge.start), distance(point, edge.end)) > join
        if (
            inner
            and edge.size > join
            and np.hypot(*(edge.points - point).T).min() <= edge.size / (8 if edge.curve else 1)
        ):
            curve = edge.curve or straight(edge.start, edge.end)
            if distance(curve.at(curve.nearest(point[None]))[0], point) <= join:
                return edge
    return None


def _loose_end(edges: list[Edge], loose: list[End], join: float, source: Source) -> str:
    """What is wrong at the narrowest gap."""
    points, layers = np.array([_point(edges, end) for end in loose]), [edges[i].layer for i, _ in loose]
    gaps, neighbours = KDTree(points).query(points, 2)
    first = int(gaps[:, 1].argmin())
    second, gap = int(neighbours[first, 1]), gaps[first, 1]
    for i, other in ((first, second), (second, first)):
        passing = _passing(edges, points[i], join)
        if passing and not (passing is edges[loose[other][0]] and gap < passing.size / 10):  # a mere overshoot
            return _branch(points[i], [layers[i], passing.layer], source)
    here, there = where(points[first], layers[first]), where(points[second], layers[second])
    more = f" There are {len(loose) - 2:,} more loose ends." if len(loose) > 2 else ""
    if loose[first][0] == loose[second][0] and gap > edges[loose[first][0]].size / 10:
        return (
            f"has an edge from {here} to {there} that meets no other. Remove it, or choose {source.key}.layers.{more}"
        )
    return (
        f"has a gap of {gap:.3g} between {here} and {there}. "
        f"Close it, raise {source.key}.join from {join:.3g}, or choose {source.key}.layers.{more}"
    )


def closed_chains(edges: list[Edge], join: float, source: Source) -> tuple[list[list[Edge]], list[Edge]]:
    """Chains in which each edge ends near the start of the next; and the edges that shrink to a point."""
    labels = _junctions(edges, join, source)
    chains, specks = [], []
    meeting: dict[int, list[End]] = defaultdict(list)
    for i, edge in enumerate(edges):
        if labels[i, 0] == labels[i, 1] and edge.size <= 2 * join:
            specks.append(edge)
        elif edge.closed:
            chains.append([edge])
        else:
            for side in (0, 1):
                meeting[labels[i, side]].append((i, side))
    if branches := [ends for ends in meeting.values() if len(ends) > 2][:_NAMED_BRANCHES]:
        source.refuse(
            *(_branch(_point(edges, ends[0]), [edges[i].layer for i, _ in ends], source) for ends in branches)
        )
    if loose := [ends[0] for ends in meeting.values() if len(ends) == 1]:
        source.refuse(_loose_end(edges, loose, join, source))
    partners = {end: other for a, b in meeting.values() for end, other in ((a, b), (b, a))}
    linked: set[int] = set()
    for i, side in partners:
        chain = []
        while i not in linked:
            linked.add(i)
            chain.append(edges[i].reversed() if side else edges[i])
            i, side = partners[i, 1 - side]
        if chain:
            chains.append(chain)
    return chains, specks
