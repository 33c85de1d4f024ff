"""From the vertices that a user lists to the corners of a strictly convex polygon."""

import numpy as np

from tfi_cli.errors import InputError
from tfi_cli.geometry.polygon import cross

MAX_VERTICES = 64
MAX_LISTED = 10_000  # before straight vertices are merged away
MAX_ASPECT = 1e6
SIZES = (1e-60, 1e60)  # squared Laplacians of unit data must stay within float64
STRAIGHT = 1e-9  # a turn of fewer radians is no corner


def is_closed(vertices: np.ndarray) -> bool:
    """Whether the list ends by repeating its first vertex."""
    return len(vertices) > 3 and bool(
        np.abs(vertices[-1] - vertices[0]).max() <= 1e-12 * np.ptp(vertices, axis=0).max()
    )


def corners(vertices: np.ndarray, key: str) -> list[int]:
    """Indices of the vertices (n, 2) at which the outline turns. Refuses all but convex polygons."""

    def name(i: int) -> str:
        return f"vertex {i + 1} ({vertices[i, 0]:.10g}, {vertices[i, 1]:.10g})"

    if not 3 <= len(vertices) <= MAX_LISTED:
        raise InputError(f"{key}: {len(vertices)} vertices given. A polygon needs 3 to {MAX_VERTICES} corners.")
    for i in np.flatnonzero(~np.isfinite(vertices).all(axis=1)).tolist():
        raise InputError(f"{key}: {name(i)} is not finite. Give two numbers.")
    size = np.ptp(vertices, axis=0).max()
    if not SIZES[0] <= size <= SIZES[1]:
        raise InputError(f"{key}: the polygon measures {size:.3g}. Use units in which that is from 1e-60 to 1e60.")
    noise = 4 * np.finfo(float).eps * max(1.0, np.abs(vertices).max() / size)
    if noise > 1e-5:
        raise InputError(f"{key}: {name(0)} is too far from the origin for a polygon of size {size:.3g}. Move it.")
    unit = (vertices - vertices[0]) / size
    for i in range(1, len(unit)):
        for j in np.flatnonzero(np.abs(unit[:i] - unit[i]).max(axis=1) <= max(noise, 1e-12)).tolist():
            raise InputError(f"{key}: {name(i)} repeats vertex {j + 1}. Remove one of them.")

    after = np.roll(unit, -1, axis=0) - unit
    before = np.roll(after, 1, axis=0)
    turns = np.arctan2(cross(before, after), (before * after).sum(axis=1))
    slack = STRAIGHT + noise / np.minimum(np.hypot(*before.T), np.hypot(*after.T))
    for i in np.flatnonzero(np.abs(turns) > np.pi - slack).tolist():
        raise InputError(f"{key}: the polygon is degenerate: it doubles back at {name(i)}. Move or remove that vertex.")
    if abs(abs(turns.sum()) - 2 * np.pi) > 1:
        raise InputError(
            f"{key}: the outline crosses itself{_crossing(unit, after)}, so it is not convex. "
            "List the vertices in order around the polygon."
        )
    for i in np.flatnonzero(turns * np.sign(turns.sum()) < -slack).tolist():
        raise InputError(
            f"{key}: the polygon is not convex: {name(i)} is reflex, by {np.degrees(abs(turns[i])):.3g} degrees. "
            "Move or remove that vertex."
        )
    kept = np.flatnonzero(np.abs(turns) > slack).tolist()
    if len(kept) > MAX_VERTICES:
        raise InputError(f"{key}: the polygon has {len(kept)} corners. Use at most {MAX_VERTICES}.")
    if abs(cross(unit, after).sum()) < 1 / MAX_ASPECT:
        raise InputError(
            f"{key}: the polygon is degenerate: over {MAX_ASPECT:,.0f} times as long as it is wide, "
            f"with a needle at {name(int(np.abs(turns).argmax()))}. Widen it, or rescale one axis."
        )
    return kept


def _crossing(starts: np.ndarray, sides: np.ndarray) -> str:
    for i, (start, side) in enumerate(zip(starts, sides, strict=True)):
        gap = starts - start
        straddles = cross(side, gap) * cross(side, gap + sides) < 0
        straddled = cross(sides, -gap) * cross(sides, side - gap) < 0
        apart = (np.arange(len(starts)) - i + 1) % len(starts) > 2
        for j in np.flatnonzero(straddles & straddled & apart).tolist():
            return f" (the edge from vertex {i + 1} crosses the edge from vertex {j + 1})"
    return ""
