"""From the vertices that a user lists to a checked domain."""

from collections.abc import Sequence

import numpy as np
import shapely

from tfi_cli.errors import InputError
from tfi_cli.geometry.domain import Domain
from tfi_cli.geometry.polygon import Polygon, cross

MAX_VERTICES, MAX_HOLES = 5000, 500
MAX_CONVEX = 64  # corners of a deep network's polygon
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
    return np.arctan2(cross(before, after), (before * after).sum(axis=1)), slack


def _meeting(starts: np.ndarray, following: np.ndarray, gap: float) -> tuple[int, int, str] | None:
    """Two edges that come within the gap although they are not neighbours, and the word for what they do."""
    lines = shapely.linestrings(np.stack([starts, starts[following]], axis=1))
    tree = shapely.STRtree(lines)
    for first in range(0, len(lines), 256):  # in blocks, since a scribble has millions of crossings
        i, j = tree.query(lines[first : first + 256], "dwithin", gap) + np.array([[first], [0]])
        for a, b in sorted(np.stack([i, j], axis=1)[(i < j) & (following[i] != j) & (following[j] != i)].tolist()):
            return a, b, "crosses" if shapely.crosses(lines[a], lines[b]) else "touches"
    return None


def corners(vertices: np.ndarray, key: str, labels: Labels | None = None) -> list[int]:
    """Indices of the vertices (n, 2) at which a loop turns. Refuses all but simple polygons."""

    def name(i: int) -> str:
        return _name(vertices, i, labels)

    if not 3 <= len(vertices) <= MAX_LISTED:
        raise InputError(f"{key}: {len(vertices):,} vertices given. A polygon needs 3 to {MAX_VERTICES:,} corners.")
    for i in np.flatnonzero(~np.isfinite(vertices).all(axis=1)).tolist():
        raise InputError(f"{key}: {name(i)} is not finite. Give two numbers.")
    size = np.ptp(vertices, axis=0).max()
    if not SIZES[0] <= size <= SIZES[1]:
        raise InputError(f"{key}: the polygon measures {size:.3g}. Use units in which that is from 1e-60 to 1e60.")
    if _noise(vertices) > 1e-5:
        raise InputError(f"{key}: {name(0)} is too far from the origin for a polygon of size {size:.3g}. Move it.")
    unit, gap = (vertices - vertices[0]) / size, max(_noise(vertices), 1e-12)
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


def checked_domain(loops: list[np.ndarray], holes: list[str], labels: Labels) -> Domain:
    """`loops` are the outline and then the named `holes`; `labels` run through all of them."""
    if len(labels) > MAX_VERTICES:
        raise InputError(f"geometry: {len(labels):,} corners are too many. Use at most {MAX_VERTICES:,}.")
    keys, ends = ["geometry.vertices", *(f"geometry.holes.{name}" for name in holes)], np.cumsum(list(map(len, loops)))
    for loop, key, end in zip(loops, keys, ends, strict=True):
        corners(loop, key, labels[end - len(loop) : end])
    domain = Domain(tuple(loops))
    if not holes:
        return domain
    gap = 1e-11 * np.ptp(loops[0], axis=0).max() + 64 * np.finfo(float).eps * np.abs(loops[0]).max()
    if meeting := _meeting(domain.vertices, domain.following, gap):
        first, second = np.searchsorted(ends, meeting[:2], side="right")
        remedy = (
            "Join the two holes, or part them." if first else "Move the hole inside, or make it a notch of the outline."
        )
        raise InputError(
            f"{keys[second]}: its edge {labels[meeting[1]]} {meeting[2]} edge {labels[meeting[0]]}. {remedy}"
        )
    shapes, starts = [shapely.Polygon(loop) for loop in loops], shapely.points([loop[0] for loop in loops])
    for hole in np.flatnonzero(~shapely.intersects(shapes[0], starts)).tolist():
        raise InputError(f"{keys[hole]} lies outside the outline. Check its units, and move it inside.")
    for inner, outer in (shapely.STRtree(shapes[1:]).query(starts[1:], "within") + 1).T.tolist():
        raise InputError(f"{keys[inner]} lies inside the hole {holes[outer - 1]}. Remove one of them.")
    return domain


def convex_polygon(vertices: np.ndarray, labels: Labels) -> Polygon:
    """A simple polygon as a deep network needs it."""
    turns, slack = _turns(vertices)
    remedy = "A deep network needs a strictly convex one: change it, or use preset=precise."
    for i in np.flatnonzero(turns * np.sign(turns.sum()) < -slack).tolist():
        raise InputError(
            f"geometry.vertices: the polygon is not convex: {_name(vertices, i, labels)} is reflex, "
            f"by {np.degrees(abs(turns[i])):.3g} degrees. {remedy}"
        )
    for i in np.flatnonzero(np.abs(turns) <= slack).tolist():
        raise InputError(
            f"geometry.vertices: vertex {labels[i]} lies in the middle of a straight side of the polygon. {remedy}"
        )
    if len(vertices) > MAX_CONVEX:
        raise InputError(
            f"geometry.vertices: the polygon has {len(vertices):,} corners. "
            f"Use at most {MAX_CONVEX} for a deep network, or preset=precise."
        )
    return Polygon(vertices)
