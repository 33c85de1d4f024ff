"""A closed chain as a loop: anticlockwise, with each arc in one piece, and with ends that meet exactly."""

from dataclasses import dataclass, replace
from math import copysign, pi, remainder

import numpy as np

from tfi_cli.config.drawing.edges import Edge, distance
from tfi_cli.geometry.curves import Arc, Curve, Series
from tfi_cli.geometry.polygon import cross


@dataclass(frozen=True)
class DrawnLoop:
    """Edge i runs from vertex i (of n >= 1) to the next, along `curves[i]` or else straight, on `layers[i]`."""

    vertices: np.ndarray
    curves: tuple[Curve | None, ...]
    layers: tuple[str, ...]


def ring(chain: list[Edge]) -> np.ndarray:
    """A polygon that follows the chain."""
    return np.concatenate([edge.points for edge in chain])


def signed_area(chain: list[Edge]) -> float:
    """To about four digits."""
    spokes = ring(chain) - chain[0].start
    return float(cross(spokes[:-1], spokes[1:]).sum() / 2)


def _from_lowest(chain: list[Edge], join: float) -> list[Edge]:
    """From the leftmost of the lowest vertices."""
    x, y = np.array([edge.start for edge in chain]).T
    first = int(np.where(y <= y.min() + join, x, np.inf).argmin())
    return chain[first:] + chain[:first]


def _shape(arc: Arc) -> np.ndarray:
    """The centre and the symmetric axes (3, 2) of an ellipse, which are the same wherever its angle starts."""
    _, radii, directions = np.linalg.svd(arc.axes)
    return np.vstack([arc.centre, directions.T * radii @ directions])


def _continued(edge: Edge, following: Edge, join: float) -> Edge | None:
    """The two as one edge, if they run the same way round one circle or ellipse, on one layer."""
    a, b = edge.curve, following.curve
    if not (isinstance(a, Arc) and isinstance(b, Arc) and edge.layer == following.layer):
        return None
    if np.abs(_shape(a) - _shape(b)).max() > join or cross(*a.axes) * a.sweep * cross(*b.axes) * b.sweep <= 0:
        return None
    sweep = a.sweep + copysign(b.sweep, a.sweep)
    x, y = np.linalg.solve(a.axes.T, following.end - a.centre)
    arc = replace(a, sweep=sweep + remainder(np.arctan2(y, x) - a.first - sweep, 2 * pi))
    return Edge(edge.start, arc.at(1.0), arc, edge.layer)


def _merged(chain: list[Edge], join: float) -> list[Edge]:
    merged = chain[:1]
    for edge in chain[1:]:
        both = _continued(merged[-1], edge, join)
        merged[-1:] = [both] if both else [merged[-1], edge]
    if len(merged) > 1 and (both := _continued(merged[-1], merged[0], join)):
        merged = [*merged[1:-1], both]
    if len(merged) == 1 and isinstance(arc := merged[0].curve, Arc):
        return [Edge.along(replace(arc, sweep=2 * pi), merged[0].layer)]
    return merged


def _firmness(edge: Edge) -> float:
    """Of two ends, the less firm one moves: a line before a spline, and that before an arc, the widest last."""
    return 0 if edge.curve is None else 2 + round(abs(edge.curve.sweep), 9) if isinstance(edge.curve, Arc) else 1


def _vertex(before: Edge, after: Edge, join: float, noise: float) -> np.ndarray:
    gap = after.start - before.end
    if np.hypot(*gap) <= noise:  # a line's end is the number in the file, and an arc's has been through a cosine
        return before.end if before.curve is None else after.start
    if before.curve is None and after.curve is None:
        # Where the lines cross, both keep their directions.
        a, b = before.end - before.start, after.end - after.start
        if abs(cross(gap, b)) * before.size < join * abs(cross(a, b)):
            return np.asarray(before.end + a * cross(gap, b) / cross(a, b))
        return before.end + gap / 2
    return before.end if _firmness(before) > _firmness(after) else after.start


def _fitted(edge: Edge, start: np.ndarray, end: np.ndarray, noise: float) -> Curve | None:
    curve = edge.curve
    if curve is None or max(distance(start, edge.start), distance(end, edge.end)) <= noise:
        return curve
    if distance(edge.start, edge.end) > edge.size / 20:
        return curve.between(start, end)
    # To turn a nearly closed curve on to its ends would swing its far side by much more than the gap.
    return Series.of(lambda t: curve.at(t) + np.outer(1 - t, start - edge.start) + np.outer(t, end - edge.end))


def loop_of(chain: list[Edge], join: float, noise: float) -> DrawnLoop:
    """Ends within `noise` of each other already meet."""
    if signed_area(chain) < 0:
        chain = [edge.reversed() for edge in reversed(chain)]
    chain = _from_lowest(_merged(_from_lowest(chain, join), join), join)
    vertices = np.array([_vertex(chain[i - 1], edge, join, noise) for i, edge in enumerate(chain)])
    curves = (_fitted(*ends, noise) for ends in zip(chain, vertices, np.roll(vertices, -1, axis=0), strict=True))
    return DrawnLoop(vertices, tuple(curves), tuple(edge.layer for edge in chain))
