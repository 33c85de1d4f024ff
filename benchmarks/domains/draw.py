"""One seed's problem, -div(k grad u) = source, as plain numbers in units of its own size."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import shapely
from numpy.random import Generator

from benchmarks.domains import shapes
from benchmarks.domains.loops import STEP, Edge, Loop, coordinates, cut, nodes, traces

FAMILIES = ["star", "rectilinear", "notched"]
FIRST_CURVED = 200  # the seeds before it have straight edges only
FINE_STEP = 1e-4  # radians of arc to a chord, which then strays by about 1e-9 of the radius
WIDEST_CHANGE = 280  # degrees. Where a Dirichlet edge meets another kind at more, float64 cannot grade a mesh enough.


class Wave(NamedTuple):
    """mean + amplitude sin(along_x x + along_y y + phase)."""

    mean: float
    amplitude: float = 0.0
    along_x: float = 0.0
    along_y: float = 0.0
    phase: float = 0.0


class Condition(NamedTuple):
    """u = data, k u_n = data, or -k u_n = transfer (u - data)."""

    kind: Literal["dirichlet", "flux", "robin"]
    data: Wave
    transfer: float = 0.0


class Speck(NamedTuple):
    """A source of `height` on a square of half side `size`, or height exp(-(r / size)^2)."""

    kind: Literal["region", "where", "gaussian"]
    centre: np.ndarray
    size: float
    height: float

    def square(self, times: float = 1) -> Loop:
        return Loop.straight(self.centre + times * self.size * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]))


class Units(NamedTuple):
    """The problem is stated at origin + length (x, y), with these multiples of k and u."""

    origin: tuple[float, float] = (0.0, 0.0)
    length: float = 1.0
    conductivity: float = 1.0
    value: float = 1.0


def _domain(loops: list[Loop], step: float = STEP) -> shapely.Polygon:
    outline, *holes = [loop.polygon(step).exterior for loop in loops]
    return shapely.Polygon(outline, holes)


@dataclass(frozen=True)
class Drawn:
    """`loops` are the outline and then the holes, with `conditions` for each edge. `conductivities` are those of the
    background and then of the `regions`, of which the later one holds.
    """

    family: str
    loops: list[Loop]
    conditions: list[list[Condition]]
    regions: list[Loop]
    conductivities: list[float]
    source: Wave
    units: Units
    speck: Speck | None = None

    @cached_property
    def domain(self) -> shapely.Polygon:
        shapely.prepare(domain := _domain(self.loops, FINE_STEP))
        return domain

    @cached_property
    def lines(self) -> list[Edge]:
        """Edges and interfaces, cut where they cross."""
        return cut(self.loops + self.regions)

    @property
    def curved(self) -> bool:
        return any(loop.turns.any() for loop in self.loops + self.regions)

    @property
    def contrast(self) -> float:
        return max(self.conductivities) / min(self.conductivities)

    def conductivity(self, point: np.ndarray) -> float:
        inside = [True, *(shapely.contains_xy(region.polygon(), *point) for region in self.regions)]
        return self.conductivities[np.flatnonzero(inside)[-1]]


def _figures(value: float) -> float:
    return float(f"{value:.3g}")


def _wave(rng: Generator, scale: float = 1) -> Wave:
    return Wave(*map(_figures, [*scale * rng.uniform(-1, 1, 2), *rng.uniform(-4, 4, 3)]))


def _condition(rng: Generator, fixed: Wave) -> Condition:
    kind = rng.choice(["dirichlet", "insulated", "flux", "robin"], p=[0.35, 0.2, 0.2, 0.25])
    if kind == "dirichlet":
        return Condition("dirichlet", fixed)
    if kind == "robin":
        return Condition("robin", Wave(_wave(rng).mean), _figures(10 ** rng.uniform(-0.5, 1.5)))
    return Condition("flux", _wave(rng, 2) if kind == "flux" else Wave(0.0))


def _mixed(rng: Generator, angles: np.ndarray) -> list[Condition]:
    """The Dirichlet edges of a loop share one function, so that the data do not jump."""
    data = _wave(rng)
    while True:
        conditions = [_condition(rng, data) for _ in angles]
        fixed = np.array([condition.kind == "dirichlet" for condition in conditions])
        if not (fixed != np.roll(fixed, 1))[angles > WIDEST_CHANGE].any():
            return conditions


def _conditions(rng: Generator, loops: list[Loop]) -> list[list[Condition]]:
    outer: list[Condition] = []
    while len(kinds := {condition.kind for condition in outer}) < 2 or "dirichlet" not in kinds:
        outer = _mixed(rng, loops[0].angles)
    inner = [
        _mixed(rng, 360 - hole.angles)
        if rng.random() < 0.25
        else [_condition(rng, Wave(_wave(rng).mean))] * len(hole.vertices)
        for hole in loops[1:]
    ]
    return [outer, *inner]


def _layout(rng: Generator, family: str, holes: int, materials: int, curved: bool) -> tuple[list[Loop], list[Loop]]:
    """Loops and regions, with each material on a thirtieth of the domain or more."""
    while True:
        loops, regions = [shapes.outline(rng, family, curved)], []
        for _ in range(200):
            domain = _domain(loops)
            if len(loops) <= holes:
                if domain.contains((new := shapes.hole(rng, curved)).polygon().buffer(0.03)):
                    loops += [new] if shapes.well_spaced([*loops, new]) else []
            elif shapes.well_spaced([*loops, *regions, new := shapes.region(rng, curved)]):
                rest, areas = domain, []
                for region in map(Loop.polygon, reversed([*regions, new])):
                    areas.append((rest & region).area)
                    rest -= region
                regions += [new] if min(*areas, rest.area) > domain.area / 30 else []
                if len(regions) == materials - 1:
                    return loops, regions


def _conductivities(rng: Generator, materials: int) -> list[float]:
    contrast = 1e6 if rng.random() < 0.08 else 10 ** rng.uniform(0.3, 3)
    return [_figures(contrast**power) for power in rng.permutation([0, 1, rng.uniform(0.2, 0.8)][:materials])]


def _units(rng: Generator) -> Units:
    kind = rng.random()
    if kind < 0.1:
        return Units(length=float(rng.choice([1e-3, 0.02, 50])), conductivity=0.04, value=300.0)
    return Units(origin=tuple(rng.uniform(-1000, 1000, 2).round().tolist())) if kind < 0.18 else Units()


def _speck(rng: Generator, drawn: Drawn) -> Speck:
    """Of about unit power, and in the worst conductor that has room, so that to miss it is a gross error."""
    places = shapely.points(rng.random((500, 2)).round(3))
    lines = shapely.multilinestrings(traces(drawn.lines))
    free = places[shapely.contains(drawn.domain, places) & (shapely.distance(lines, places) > 0.035)]
    centre, size = min(shapely.get_coordinates(free), key=drawn.conductivity), _figures(10 ** rng.uniform(-4, -2.5))
    kind = ("region", "where", "gaussian")[rng.integers(3)]
    return Speck(kind, centre, size, _figures(rng.uniform(0.2, 1) / size**2))


def draw(seed: int) -> Drawn:
    rng, family = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    holes, materials = rng.choice(3, p=[0.15, 0.5, 0.35]), rng.integers(2, 4)
    loops, regions = _layout(rng, family, holes, materials, seed >= FIRST_CURVED)
    conditions, conductivities = _conditions(rng, loops), _conductivities(rng, materials)
    drawn = Drawn(family, loops, conditions, regions, conductivities, _wave(rng, 10), _units(rng))
    return replace(drawn, speck=_speck(rng, drawn)) if rng.random() < 0.3 else drawn


def comparison_points(drawn: Drawn) -> np.ndarray:
    """(M, 2): 250 anywhere, some at 1e-2, 1e-3 and 1e-4 from each vertex, junction and mid-arc, 20 about a speck."""
    rng = np.random.default_rng(0)

    def inside(points: np.ndarray, most: int) -> np.ndarray:
        return points[shapely.contains_xy(drawn.domain, *points.T)][:most]

    def around(centre: np.ndarray, radius: float, most: int) -> np.ndarray:
        bearings = rng.uniform(0, 2 * np.pi, 100)
        return inside(centre + radius * np.stack([np.cos(bearings), np.sin(bearings)], axis=1), most)

    marks = coordinates(np.append(nodes(drawn.lines), [line.at(0.5) for line in drawn.lines if line.turn]))
    groups = [inside(rng.uniform(*np.reshape(drawn.domain.bounds, (2, 2)), (5000, 2)), 250)]
    groups += [around(mark, radius, 1) for mark in marks for radius in (1e-2, 1e-3, 1e-4)]
    if speck := drawn.speck:
        groups += [around(speck.centre, times * speck.size, 5) for times in (0.3, 0.9, 2, 8)]
    return np.concatenate(groups)
