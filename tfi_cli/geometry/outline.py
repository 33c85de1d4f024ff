"""From the vertices that a user lists to a checked domain."""

from collections.abc import Mapping, Sequence

import numpy as np
import shapely

from tfi_cli.errors import InputError
from tfi_cli.geometry.bends import Bend, all_meetings
from tfi_cli.geometry.curves import Curve, straight
from tfi_cli.geometry.domain import Domain
from tfi_cli.geometry.polygon import cross, turn_between

MAX_VERTICES, MAX_HOLES = 5000, 500
MAX_CONVEX = 64  # corners of a polygon that has Wachspress coordinates
MAX_LISTED = 10_000  # before straight vertices are merged away
MAX_ASPECT = 1e6
SIZES = (1e-60, 1e60)  # squared Laplacians of unit data must stay within float64
STRAIGHT = 1e-9  # a turn of fewer radians is no corner

Labels = Sequence[int | str]


def is_closed(vertices: np.ndarray) -> bool:
    """Whether the list ends by repeating its first vertex."""
    return len(vertices) > 3 and bool(
        np.abs(vertices[-1] - vertices[0]).max() <= 1e-12 * np.ptp(vertices, axis=0).max()
    )


def _name(vertices: np.ndarray, i: int, labels: Labels | None = None) -> str:
    return f"vertex {labels[i] if labels else i + 1} ({vertices[i, 0]:.10g}, {vertices[i, 1]:.10g})"


def _noise(vertices: np.ndarray) -> float:
    return float(4 * np.finfo(float).eps * max(1.0, np.abs(vertices).max() / np.ptp(vertices, axis=0).max()))


def _turns(vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The angle by which the loop turns at each vertex, and how much of that may be rounding."""
    after = (np.roll(vertices, -1, axis=0) - vertices) / np.ptp(vertices, axis=0).max()
    before = np.roll(after, 1, axis=0)
    slack = STRAIGHT + _noise(vertices) / np.minimum(np.hypot(*before.T), np.hypot(*after.T))
    return turn_between(before, after), slack


def _meeting(
    starts: np.ndarray, following: np.ndarray, gap: float, edges: np.ndarray | None = None
) -> tuple[int, int, str] | None:
    """Two of the straight edges that come within the gap although they are not neighbours, and the word for that."""
    edges = np.arange(len(starts)) if edges is None else edges
    lines = shapely.linestrings(np.stack([starts, starts[following]], axis=1))
    tree = shapely.STRtree(lines[edges])
    for first in range(0, len(edges), 256):  # in blocks, since a scribble has millions of crossings
        i, j = edges[tree.query(lines[edges[first : first + 256]], "dwithin", gap) + np.array([[first], [0]])]
        for a, b in sorted(np.stack([i, j], axis=1)[(i < j) & (following[i] != j) & (following[j] != i)].tolist()):
            return a, b, "crosses" if shapely.crosses(lines[a], lines[b]) else "touches"
    return None


def _curves_meeting(domain: Domain, gap: float) -> tuple[int, int, np.ndarray] | None:
    """Two edges, one of them curved, that meet elsewhere than at a vertex between them, and the point."""
    whole = [domain.curves.get(edge) or straight(*ends) for edge, ends in enumerate(domain.segments)]
    parts = [(edge, part) for edge, curve in enumerate(whole) for part in Bend(curve).gentle_parts()]
    edges, bends = [edge for edge, _ in parts], [bend for _, bend in parts]
    for i, j, t in all_meetings(bends, gap, lambda i, j: edges[i] in domain.curves or edges[j] in domain.curves):
        point, reach = bends[i].curve.at(t), 1e-4 * min(bends[i].length, bends[j].length) + 4 * gap
        joined = edges[j] in (edges[i], domain.following[edges[i]]) or edges[i] == domain.following[edges[j]]
        if not (joined and all(np.hypot(*(bends[k].path[[0, -1]] - point).T).min() <= reach for k in (i, j))):
            return edges[i], edges[j], point
    return None


def _check_size(points: np.ndarray, key: str, labels: Labels | None) -> None:
    for i in np.flatnonzero(~np.isfinite(points).all(axis=1)).tolist():
        raise InputError(f"{key}: {_name(points, i, labels)} is not finite. Give two numbers.")
    size = np.ptp(points, axis=0).max()
    if not SIZES[0] <= size <= SIZES[1]:
        raise InputError(f"{key}: the polygon measures {size:.3g}. Use units in which that is from 1e-60 to 1e60.")
    if _noise(points) > 1e-5:
        raise InputError(
            f"{key}: {_name(points, 0, labels)} is too far from the origin for a polygon of size {size:.3g}. Move it."
        )


def _curved_corners(loop: Domain, key: str, labels: Labels | None) -> list[int]:
    """Every end of a curve counts."""
    _check_size(ring := loop.rings[0], key, labels)
    gap, before = np.ptp(ring, axis=0).max() * max(_noise(ring), 1e-12), np.roll(np.arange(len(loop)), 1)
    for i in np.flatnonzero(loop.lengths <= 100 * gap).tolist():
        raise InputError(f"{key}: the edge from {_name(loop.vertices, i, labels)} has no length. Remove that vertex.")
    meeting = _curves_meeting(loop, gap)
    if meeting is None and (pair := _meeting(loop.vertices, loop.following, gap, loop.straight)):
        meeting = *pair[:2], loop.vertices[pair[1]]
    if meeting:
        first, second = (_name(loop.vertices, i, labels).partition(" (")[0] for i in meeting[:2])
        raise InputError(
            f"{key}: the shape crosses or touches itself near ({meeting[2][0]:.6g}, {meeting[2][1]:.6g}): the edges "
            f"from {first} and from {second} meet there. Check their curves."
        )
    if loop.area < loop.diameter**2 / MAX_ASPECT:
        raise InputError(f"{key}: the shape is over {MAX_ASPECT:,.0f} times as long as it is wide. Widen it.")
    curved = np.isin(np.arange(len(loop)), list(loop.curves))
    turning = np.abs(turn_between(loop.sides[before], loop.sides)) > STRAIGHT
    return np.flatnonzero(curved | curved[before] | turning).tolist()


def corners(
    vertices: np.ndarray, key: str, labels: Labels | None = None, curves: Mapping[int, Curve] | None = None
) -> list[int]:
    """Indices of the vertices (n, 2) at which a loop turns. Refuses all but simple loops."""

    def name(i: int) -> str:
        return _name(vertices, i, labels)

    if curves:
        return _curved_corners(Domain((vertices,), curves), key, labels)
    if not 3 <= len(vertices) <= MAX_LISTED:
        raise InputError(f"{key}: {len(vertices):,} vertices given. A polygon needs 3 to {MAX_VERTICES:,} corners.")
    _check_size(vertices, key, labels)
    unit, gap = (vertices - vertices[0]) / np.ptp(vertices, axis=0).max(), max(_noise(vertices), 1e-12)
    for i in range(1, len(unit)):
        for j in np.flatnonzero(np.abs(unit[:i, 0] - unit[i, 0]) <= gap).tolist():
            if abs(unit[j, 1] - unit[i, 1]) <= gap:
                raise InputError(f"{key}: {name(i)} repeats {name(j).partition(' (')[0]}. Remove one of them.")

    turns, slack = _turns(vertices)
    for i in np.flatnonzero(np.abs(turns) > np.pi - slack).tolist():
        raise InputError(f"{key}: the polygon is degenerate: it doubles back at {name(i)}. Move or remove that vertex.")
    if meeting := _meeting(unit, np.roll(np.arange(len(unit)), -1), gap):
        first, second = (name(i).partition(" (")[0] for i in meeting[:2])
        raise InputError(
            f"{key}: the polygon {meeting[2]} itself: the edge from {first} {meeting[2]} the edge from {second}. "
            "List the vertices in order around it."
        )
    if abs(cross(unit, np.roll(unit, -1, axis=0)).sum()) < 1 / MAX_ASPECT:
        raise InputError(
            f"{key}: the polygon is degenerate: over {MAX_ASPECT:,.0f} times as long as it is wide, "
            f"with a needle at {name(int(np.abs(turns).argmax()))}. Widen it, or rescale one axis."
        )
    return np.flatnonzero(np.abs(turns) > slack).tolist()


def checked_domain(loops: list[Domain], holes: list[str], labels: Labels) -> Domain:
    """`loops` are the outline and then the named `holes`; `labels` run through all of them."""
    if len(labels) > MAX_VERTICES:
        raise InputError(f"geometry: {len(labels):,} corners are too many. Use at most {MAX_VERTICES:,}.")
    keys, starts = (
        ["geometry.vertices", *(f"geometry.holes.{name}" for name in holes)],
        np.cumsum([0, *map(len, loops)]),
    )
    for loop, key, start in zip(loops, keys, starts, strict=False):
        corners(loop.vertices, key, labels[start : start + len(loop)], loop.curves)
    domain = Domain.joined(loops)
    if not holes:
        return domain
    gap = 1e-11 * np.ptp(domain.bounds, axis=0).max() + 64 * np.finfo(float).eps * np.abs(domain.bounds).max()
    meeting = _meeting(domain.vertices, domain.following, gap, domain.straight)
    if meeting is None and domain.curves and (found := _curves_meeting(domain, gap)):
        meeting = *found[:2], "crosses or touches, near ({:.6g}, {:.6g}),".format(*found[2])
    if meeting:
        first, second = domain.loop_of[list(meeting[:2])]
        remedy = (
            "Join the two holes, or part them." if first else "Move the hole inside, or make it a notch of the outline."
        )
        raise InputError(
            f"{keys[second]}: its edge {labels[meeting[1]]} {meeting[2]} edge {labels[meeting[0]]}. {remedy}"
        )
    firsts = domain.vertices[starts[:-1]]
    for hole in np.flatnonzero(~loops[0].contains(firsts, 0)).tolist():
        raise InputError(f"{keys[hole]} lies outside the outline. Check its units, and move it inside.")
    boxes = shapely.STRtree([loop.shape for loop in loops[1:]])
    for inner, outer in (boxes.query(shapely.points(firsts[1:])) + 1).T.tolist():
        if inner != outer and loops[outer].contains(firsts[inner, None], 0)[0]:
            raise InputError(f"{keys[inner]} lies inside the hole {holes[outer - 1]}. Remove one of them.")
    return domain
