"""Random outlines, holes and regions, about a unit across. Vertices (n, 2) run counterclockwise."""

import numpy as np
import shapely
from numpy.random import Generator

from benchmarks.domains.loops import Loop, coordinates, cut, nodes, traces

GAP = 0.01  # the least distance between features that do not meet
SHARPEST = 15  # degrees, between any two lines that do


def _rounded(points: np.ndarray) -> np.ndarray:
    return coordinates(points).round(3)


def star(rng: Generator, count: int, centre: complex, radius: float, dent: float) -> np.ndarray:
    """Each vertex is drawn in by up to `dent` of the radius."""
    turns = (np.arange(count) + rng.uniform(-0.3, 0.3, count)) / count + rng.random()
    return _rounded(centre + radius * rng.uniform(1 - dent, 1, count) * np.exp(2j * np.pi * turns))


def box(centre: complex, half: complex) -> np.ndarray:
    """`half` leads from the centre to the upper right corner."""
    return _rounded(centre + np.array([-half, half.conjugate(), half, -half.conjugate()]))


def rectilinear(rng: Generator) -> np.ndarray:
    """A rectangle with one to three bites from its corners and sides."""
    height = rng.uniform(0.5, 1)
    shape = shapely.Polygon(box(0.5 + 0.5j, complex(0.5, height / 2)))
    for place in rng.choice([0, 0.5, 1, 1 + 0.5j, 1 + 1j, 0.5 + 1j, 1j, 0.5j], rng.integers(1, 4), replace=False):
        centre = complex(place.real, 0.5 + height * (place.imag - 0.5))
        half = complex(rng.uniform(0.08, 0.45), height * rng.uniform(0.08, 0.45))
        shape -= shapely.Polygon(box(centre, half))
    largest = max(shapely.get_parts(shape), key=lambda part: part.area)
    return np.array(shapely.orient_polygons(largest.simplify(0)).exterior.coords[:-1])


def notched(rng: Generator) -> np.ndarray:
    """A roughly regular polygon with a slot or a V in one or two of its sides."""
    corners = star(rng, rng.integers(4, 7), 0.5 + 0.5j, 0.6, 0.15) @ [1, 1j]
    notches, points = rng.choice(len(corners), rng.integers(1, 3), replace=False), []
    for i, (start, end) in enumerate(zip(corners, np.roll(corners, -1), strict=True)):
        points.append(start)
        if i in notches:
            mouth, along = start + rng.uniform(0.3, 0.7) * (end - start), (end - start) / abs(end - start)
            half, depth = rng.uniform(0.01, 0.07), 1j * rng.uniform(0.08, 0.3)
            floor = [depth - half, depth + half] if rng.random() < 0.5 else [depth]
            points.extend(mouth + along * np.array([-half, *floor, half]))
    return _rounded(np.array(points))


def circle(centre: complex, radius: float) -> Loop:
    return Loop(_rounded(np.round(centre, 3) + round(radius, 3) * np.array([1, -1])), np.full(2, np.pi))


def bent(rng: Generator, loop: Loop) -> Loop:
    """One to three edges become arcs of 20 to 180 degrees, outwards or inwards."""
    count, turns = rng.integers(1, 4), loop.turns.copy()
    chosen = rng.choice(len(turns), count, replace=False)
    turns[chosen] = rng.choice([-1, 1], count) * np.radians(rng.uniform(20, 180, count))
    return Loop(loop.vertices, turns)


def filleted(rng: Generator, loop: Loop) -> Loop:
    """One corner between straight edges, if there is such a corner, becomes an arc tangent to both."""
    corners = np.flatnonzero((loop.turns == 0) & (np.roll(loop.turns, 1) == 0) & (abs(loop.angles - 180) > 20))
    if not corners.size:
        return loop
    i = rng.choice(corners)
    rays = loop.vertices[[i - 1, (i + 1) % len(loop.turns)]] - loop.vertices[i]
    lengths = np.linalg.norm(rays, axis=1, keepdims=True)
    ends = loop.vertices[i] + rng.uniform(0.15, 0.6) * lengths.min() * rays / lengths
    vertices = np.concatenate([loop.vertices[:i], ends, loop.vertices[i + 1 :]])
    return Loop(vertices, np.insert(loop.turns, i, np.radians(180 - loop.angles[i])))


def well_spaced(loops: list[Loop]) -> bool:
    """Whether the loops, cut where they cross, keep to GAP and SHARPEST."""
    if not all(loop.polygon().exterior.is_simple for loop in loops):
        return False
    lines = traces(edges := cut(loops))
    ends = np.array([[edge.start, edge.end] for edge in edges])
    headings = np.array([[edge.heading, edge.backwards().heading] for edge in edges])
    for node in nodes(edges):
        meets = ends == node
        if (shapely.distance(shapely.Point(node.real, node.imag), lines[~meets.any(axis=1)]) < GAP).any():
            return False
        bearings = np.sort(np.angle(headings[meets], deg=True))
        if np.diff(bearings, append=bearings[0] + 360).min() < SHARPEST:
            return False
    # Unlike a straight edge, an arc can come closest to another edge away from the ends of both.
    return not any(
        (shapely.distance(line, lines[~np.isin(ends, pair).any(axis=1)]) < GAP).any()
        for edge, line, pair in zip(edges, lines, ends, strict=True)
        if edge.turn
    )


def outline(rng: Generator, family: str, curved: bool) -> Loop:
    while True:
        if family == "star":
            loop = Loop.straight(star(rng, rng.integers(5, 13), 0.5 + 0.5j, 0.65, 0.65))
        else:
            loop = Loop.straight(rectilinear(rng) if family == "rectilinear" else notched(rng))
        if not (5 <= len(loop.vertices) <= 12 and loop.angles.max() > 200):
            continue
        if curved:
            loop = filleted(rng, bent(rng, loop)) if rng.random() < 0.4 else bent(rng, loop)
        if well_spaced([loop]):
            return loop


def hole(rng: Generator, curved: bool) -> Loop:
    centre, radius = complex(*rng.random(2)), rng.uniform(0.04, 0.15)
    if curved and rng.random() < 0.8:
        return circle(centre, radius)
    if rng.random() < 0.4:
        return Loop.straight(box(centre, radius * complex(*rng.uniform(0.4, 1, 2))))
    return Loop.straight(star(rng, rng.integers(3, 7), centre, radius, 0.3))


def region(rng: Generator, curved: bool) -> Loop:
    """A rectangle, a polygon, a layer that runs right across or, if curved, also a disc."""
    centre, kind = complex(*rng.uniform(0.1, 0.9, 2)), rng.integers(3)
    if curved and rng.random() < 0.4:
        return circle(centre, rng.uniform(0.1, 0.4))
    if kind == 0:
        return Loop.straight(box(centre, complex(*rng.uniform(0.08, 0.4, 2))))
    if kind == 1:
        return Loop.straight(star(rng, rng.integers(3, 6), centre, rng.uniform(0.15, 0.5), 0.4))
    half = rng.uniform(0.015, 0.25)
    return Loop.straight(box(centre, complex(2, half) if rng.random() < 0.5 else complex(half, 2)))
