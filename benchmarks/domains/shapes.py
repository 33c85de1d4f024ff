"""Random outlines, holes and regions, about a unit across. Each is a counterclockwise loop (n, 2)."""

import numpy as np
import shapely
from numpy.random import Generator

GAP = 0.01  # the least distance between features that do not meet
SHARPEST = 15  # degrees, between any two lines that do


def _rounded(points: np.ndarray) -> np.ndarray:
    return np.stack([points.real, points.imag], axis=1).round(3)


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
    cut, points = rng.choice(len(corners), rng.integers(1, 3), replace=False), []
    for i, (start, end) in enumerate(zip(corners, np.roll(corners, -1), strict=True)):
        points.append(start)
        if i in cut:
            mouth, along = start + rng.uniform(0.3, 0.7) * (end - start), (end - start) / abs(end - start)
            half, depth = rng.uniform(0.01, 0.07), 1j * rng.uniform(0.08, 0.3)
            floor = [depth - half, depth + half] if rng.random() < 0.5 else [depth]
            points.extend(mouth + along * np.array([-half, *floor, half]))
    return _rounded(np.array(points))


def angles(loop: np.ndarray) -> np.ndarray:
    """On the left of each vertex, in degrees."""
    sides = (np.roll(loop, -1, axis=0) - loop) @ [1, 1j]
    return 180 - np.angle(sides * np.roll(sides, 1).conj(), deg=True)


def well_spaced(loops: list[np.ndarray]) -> bool:
    """Whether the loops, cut where they cross, keep to GAP and SHARPEST."""
    rings = [shapely.LinearRing(loop) for loop in loops]
    if not shapely.is_simple(rings).all():
        return False
    lines = [np.array(line.coords) for line in shapely.get_parts(shapely.union_all(rings))]
    ends = np.concatenate([np.stack([line[:-1], line[1:]], axis=1) for line in lines])
    for node in np.unique(ends.reshape(-1, 2), axis=0):
        meets = (ends == node).all(axis=2)
        if shapely.distance(shapely.Point(node), shapely.linestrings(ends[~meets.any(axis=1)])).min() < GAP:
            return False
        bearings = np.sort(np.angle((ends[meets[:, ::-1]] - node) @ [1, 1j], deg=True))
        if np.diff(bearings, append=bearings[0] + 360).min() < SHARPEST:
            return False
    return True


def outline(rng: Generator, family: str) -> np.ndarray:
    while True:
        if family == "star":
            loop = star(rng, rng.integers(5, 13), 0.5 + 0.5j, 0.65, 0.65)
        else:
            loop = rectilinear(rng) if family == "rectilinear" else notched(rng)
        if 5 <= len(loop) <= 12 and angles(loop).max() > 200 and well_spaced([loop]):
            return loop


def hole(rng: Generator) -> np.ndarray:
    centre, radius = complex(*rng.random(2)), rng.uniform(0.04, 0.15)
    if rng.random() < 0.4:
        return box(centre, radius * complex(*rng.uniform(0.4, 1, 2)))
    return star(rng, rng.integers(3, 7), centre, radius, 0.3)


def region(rng: Generator) -> np.ndarray:
    """A rectangle, a polygon, or a layer that runs right across."""
    centre, kind = complex(*rng.uniform(0.1, 0.9, 2)), rng.integers(3)
    if kind == 0:
        return box(centre, complex(*rng.uniform(0.08, 0.4, 2)))
    if kind == 1:
        return star(rng, rng.integers(3, 6), centre, rng.uniform(0.15, 0.5), 0.4)
    half = rng.uniform(0.015, 0.25)
    return box(centre, complex(2, half) if rng.random() < 0.5 else complex(half, 2))
