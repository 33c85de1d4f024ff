"""Cutting a domain into convex cells whose sides follow its edges and any further segments and curves.

The convex hull is halved by straight lines until no segment crosses a cell, and the cells outside are dropped. Every
line passes through a vertex or clears a crowd of them, so the cells come out roughly as large as the features nearby.
A cell with curves is halved until they run gently from side to side, and is then divided along them.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import shapely

from tfi_cli.errors import InputError
from tfi_cli.geometry.bends import Bend, all_meetings
from tfi_cli.geometry.curves import Curve, straight
from tfi_cli.geometry.dividers import Bow, Pending, best_line
from tfi_cli.geometry.domain import Domain
from tfi_cli.geometry.joining import join_needless_cuts
from tfi_cli.geometry.partition import Partition
from tfi_cli.geometry.polygon import cross

MOST_CORNERS = 8  # of a cell with a curved side


def _divide_along(partition: Partition, cell: int, bows: list[Bow], senses: dict[Curve, float]) -> list[int] | None:
    """The cells that are not outside a curve of the boundary, whose `senses` tell its inner side."""
    ends = [[partition.node_at(cell, point) for point in bow.bend.path[[0, -1]]] for bow in bows]
    cells, outside = [cell], set()
    for (bend, _, _), (start, end) in zip(bows, ends, strict=True):
        if (known := partition.bends.get((start, end))) is not None:
            if np.abs(known.above(bend.path)).max() <= 4 * partition.tolerance:
                continue  # two regions share it
            return None
        holders = [own for own in cells if {start, end} <= set(partition.cycles[own])]
        if len(holders) != 1 or start == end or {(start, end), (end, start)} & set(partition.segments(holders[0])):
            return None
        right, left = partition.divide(holders[0], start, end, bend)
        cells = [*(own for own in cells if own != holders[0]), right, left]
        outside |= {right, left} if holders[0] in outside and bend.curve not in senses else set()
        outside |= {right if senses[bend.curve] > 0 else left} if bend.curve in senses else set()
    for segment in (segment for segment in partition.bends if partition.owner.get(segment) in cells):
        bend = partition.bends[segment]
        if senses.get(bend.curve, 0) * (bend.last - bend.first) < 0:
            outside.add(partition.owner[segment])
    for own in outside.intersection(cells):
        partition.remove(own)
    return [own for own in cells if own not in outside]


def _unfit(partition: Partition, cell: int, pending: Pending, senses: dict[Curve, float]) -> list[Bow]:
    """The curves that are to be cut before the cell is divided along them."""
    found = [bow for bow in pending.bows if not bow.bend.is_gentle]
    if found or len(pending.ends) or any(any(bow.loose) for bow in pending.bows):
        return found
    cells = _divide_along(trial := partition.alone(cell), cell, pending.bows, senses)
    if cells is not None and all(
        len(trial.corners[own]) <= MOST_CORNERS and trial.polygon(own).is_sound for own in cells
    ):
        return []
    longest = max(pending.bows, key=lambda bow: bow.bend.length * (bow.bend.turn + 0.01))
    if longest.bend.length < 1e3 * partition.tolerance:
        raise InputError(
            "geometry: near ({:.6g}, {:.6g}) a curve is too close to another edge to be told from it. "
            "Make them meet there, or part them.".format(*longest.bend.path[0])
        )
    return [longest]


def _halve(partition: Partition, first: Pending, senses: dict[Curve, float]) -> None:
    stack, tiny = [(0, first)], partition.tolerance
    while stack:
        cell, pending = stack.pop()
        unfit = _unfit(partition, cell, pending, senses) if pending.bows else []
        if not (len(pending.ends) or unfit or any(any(bow.loose) for bow in pending.bows)):
            if pending.bows:
                _divide_along(partition, cell, pending.bows, senses)
            continue
        origin, direction = line = best_line(partition.at(partition.corners[cell]), pending, unfit, tiny)
        heights = cross(direction, pending.ends - origin)
        heights[np.abs(heights) <= tiny] = 0
        halves = partition.cut(cell, origin, direction, via=pending.ends[(heights == 0) & pending.loose])
        parts = [part for bow in pending.bows for part in bow.parts(line, tiny)]
        if halves is None:  # the line runs along a side
            off, loose, bows = heights.any(axis=1), pending.loose & (heights != 0), [bow for _, bow in parts]
            stack.append((cell, Pending(pending.ends[off], pending.directions[off], loose[off], bows)))
        else:
            left, right = ([bow for on_left, bow in parts if on_left == side] for side in (True, False))
            stack += [(halves[0], pending.left_of(heights, left)), (halves[1], pending.left_of(-heights, right))]


def _bows(domain: Domain, inner: Sequence[Curve]) -> Iterator[Bow]:
    """The curved edges, and the stretches of the `inner` curves that are inside and between their meetings."""
    tiny = domain.tolerance
    for curve in domain.curves.values():
        yield Bow(Bend(curve), (not curve.closed,) * 2, curve.closed)
    if not inner:
        return
    others = [*domain.curves.values(), *(straight(*ends) for ends in domain.segments[domain.straight])]
    bends = [part for curve in [*inner, *others] for part in Bend(curve).gentle_parts()]
    places: dict[Curve, list[float]] = {curve: [] for curve in inner}

    def wanted(i: int, j: int) -> bool:
        return bends[i].curve in places and bends[i].curve is not bends[j].curve

    for i, j, place in all_meetings(bends, tiny, wanted):
        own, other = bends[i], bends[j]
        beside = own.curve.at(np.array([place - 1e-3, place + 1e-3]))
        if (np.hypot(*(other.curve.at(other.curve.nearest(beside)) - beside).T) > 4 * tiny).any():  # they part here
            places[own.curve].append(place)
            if other.curve in places:
                places[other.curve].append(float(other.parameters(other.fractions(own.curve.at(np.array([place]))))[0]))
    for curve, found in places.items():
        t = np.sort(np.mod(found, 1) if curve.closed else np.array([0, *found, 1]))
        t = np.append(t, t[:1] + 1) if curve.closed else t
        t = np.append(t[:-1][np.diff(t) > 1e-7], t[-1:])
        for bend in Bend(curve, t[0], t[-1]).split(t[1:-1].tolist()) if len(t) else [Bend(curve)]:
            samples = curve.at(bend.sharing(np.array([0.31, 0.5, 0.73])))
            off_the_rim = np.hypot(*(domain.nearest(samples)[1] - samples).T) > 4 * tiny
            if (domain.contains(samples, 0) & off_the_rim).any():
                yield Bow(bend, (len(t) > 0,) * 2, not len(t))


def decompose(domain: Domain, inner: np.ndarray | None = None, curves: Sequence[Curve] = ()) -> Partition:
    """Cells that no edge crosses, nor any of the `inner` segments (m, 2, 2) and `curves`. Every vertex is a node."""
    tiny, outline = domain.tolerance, domain.loops[0]
    if any(edge < len(outline) for edge in domain.curves):
        margin = np.ptp(domain.bounds, axis=0) / 8
        outline = shapely.get_coordinates(shapely.box(*domain.bounds[0] - margin, *domain.bounds[1] + margin))[:-1]
    rim = (hull := shapely.MultiPoint(outline).convex_hull).exterior
    shapely.prepare(rim)
    partition = Partition.of(outline[shapely.dwithin(rim, shapely.points(outline), tiny)], tiny)
    segments = domain.segments[domain.straight]
    if inner is not None and len(inner):
        clipped = shapely.get_parts(shapely.intersection(shapely.linestrings(inner), hull))
        clipped = clipped[shapely.length(clipped) > 4 * tiny]
        segments = np.concatenate([segments, shapely.get_coordinates(clipped).reshape(-1, 2, 2)])
    ends = segments[~shapely.dwithin(rim, shapely.points(segments.mean(axis=1)), tiny)]
    sides, loose = ends[:, 1] - ends[:, 0], ~shapely.dwithin(rim, shapely.points(ends), tiny)
    bows = list(_bows(domain, curves))
    for i, bow in enumerate(bows):
        first, last = ~shapely.dwithin(rim, shapely.points(bow.bend.path[[0, -1]]), tiny) & bow.loose
        bows[i] = bow._replace(loose=(bool(first), bool(last)))
    senses = {curve: domain.senses[edge] for edge, curve in domain.curves.items()}
    _halve(partition, Pending(ends, sides / np.hypot(*sides.T)[:, None], loose, bows), senses)

    bent = {partition.owner[segment] for segment in partition.bends if segment in partition.owner}
    plain = np.array([cell for cell in partition.cycles if cell not in bent], dtype=int)
    centres = np.reshape([partition.at(partition.corners[cell]).mean(axis=0) for cell in plain], (-1, 2))
    for cell in plain[~domain.contains(centres, 0)].tolist():
        partition.remove(cell)
    boundary = [segment for segment in partition.owner if partition.across(segment) is None]
    edges = domain.nearest(np.array([partition.points(segment, np.array([0.5]))[0] for segment in boundary]))[0]
    partition.edges = dict(zip(boundary, edges.tolist(), strict=True))
    join_needless_cuts(partition, segments)
    return partition
