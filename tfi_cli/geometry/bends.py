"""A stretch of a curve, seen from its chord, and the places where it meets lines and other stretches."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import ceil, pi

import numpy as np
import shapely

from tfi_cli.geometry.curves import Curve
from tfi_cli.geometry.polygon import cross, turn_between

QUARTER = 0.51 * pi  # the most that a side of a cell turns
_TOWARDS_AN_END = 4.0 ** -np.arange(1, 7)


@dataclass(frozen=True, eq=False)
class Bend:
    """The `curve` from the parameter `first` to `last`, which may be the lower.

    One that `is_gentle` is a graph over its chord. It is then addressed by the fraction s of the chord, so that
    nothing depends on how fast the curve is run through.
    """

    curve: Curve
    first: float = 0.0
    last: float = 1.0

    def reversed(self) -> "Bend":
        return Bend(self.curve, self.last, self.first)

    def split(self, places: list[float]) -> list["Bend"]:
        return [Bend(self.curve, a, b) for a, b in pairwise([self.first, *places, self.last])]

    @cached_property
    def stations(self) -> np.ndarray:
        """Parameters that draw it well, from end to end."""
        low, high = sorted([self.first, self.last])
        known, margin = self.curve.stations.t, 1e-6 * (high - low)
        inner = known[(known > low + margin) & (known < high - margin)]
        t = np.concatenate([[low], inner, [high]]) if len(inner) > 6 else np.linspace(low, high, 9)
        return t if self.first < self.last else t[::-1]

    @cached_property
    def path(self) -> np.ndarray:
        """The points at the stations."""
        return self.curve.at(self.stations)

    @cached_property
    def directions(self) -> np.ndarray:
        """The unit tangents at the stations."""
        return self.curve.tangent(self.stations) * np.sign(self.last - self.first)

    @cached_property
    def chord(self) -> np.ndarray:
        return self.path[-1] - self.path[0]

    @cached_property
    def length(self) -> float:
        """To about four digits."""
        return float(np.hypot(*np.diff(self.path, axis=0).T).sum())

    @cached_property
    def turn(self) -> float:
        """Left and right together."""
        return float(np.abs(turn_between(self.directions[:-1], self.directions[1:])).sum())

    @cached_property
    def is_gentle(self) -> bool:
        return self.turn <= QUARTER and np.abs(turn_between(self.chord, self.directions)).max() <= 0.6 * QUARTER

    def sharing(self, share: float | np.ndarray) -> np.ndarray:
        """The parameters that have this share of the bend behind them, by its turning and by its length."""
        turns, steps = turn_between(self.directions[:-1], self.directions[1:]), np.diff(self.path, axis=0)
        total = np.cumsum([0, *(np.abs(turns) / max(self.turn, 0.3) + np.hypot(*steps.T) / self.length)])
        return np.asarray(np.interp(share * total[-1], total, self.stations))

    def gentle_parts(self, most: float = QUARTER) -> list["Bend"]:
        """Each turns by at most so much."""
        if self.is_gentle and self.turn <= most:
            return [self]
        count = max(2, ceil(self.turn / most))
        parts = self.split(self.sharing(np.arange(1, count) / count).tolist())
        return [each for part in parts for each in part.gentle_parts(most)]

    def fractions(self, points: np.ndarray) -> np.ndarray:
        """The s of points (..., 2)."""
        return (points - self.path[0]) @ self.chord / (self.chord @ self.chord)

    def parameters(self, s: np.ndarray) -> np.ndarray:
        return self.curve.reaching(self.chord / (self.chord @ self.chord), self.path[0], s.clip(0, 1), self.stations)

    def heights(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """To the left of the chord and in its lengths, with their slopes by s. Beyond its ends they are 0."""
        t, inside = self.parameters(s), (s > 0) & (s < 1)
        heights, tangents = cross(self.chord, self.curve.at(t) - self.path[0]), self.curve.tangent(t)
        return heights * inside / (self.chord @ self.chord), cross(self.chord, tangents) / (tangents @ self.chord)

    def above(self, points: np.ndarray) -> np.ndarray:
        """About the distance of points (M, 2) to its left; beyond its ends, to the left of the chord."""
        length, s = np.hypot(*self.chord), self.fractions(points)
        found, own = cross(self.chord, points - self.path[0]) / length, (s > 0) & (s < 1)
        found[own] -= length * self.heights(s[own])[0]
        return np.asarray(found)

    def crossings(self, origin: np.ndarray, direction: np.ndarray, tiny: float) -> list[float]:
        """The parameters between its ends at which it crosses or touches a line of unit direction."""
        if np.abs((heights := cross(direction, self.path - origin)).sum()) == np.abs(heights).sum() and (
            np.abs(heights).min() > self.length / 500
        ):
            return []
        return _zeros(lambda t: cross(direction, self.curve.at(t) - origin), self.stations, tiny)

    def meetings(self, other: "Bend", tiny: float) -> list[float]:
        """The parameters at which it crosses or touches a gentle bend, or has an end of either on the other."""
        found = _zeros(lambda t: other.above(self.curve.at(t)), self.stations, tiny)
        ends = self.parameters(self.fractions(other.path[[0, -1]]))
        t = np.array([*found, *ends, self.first, self.last])
        points, slack = self.curve.at(t), 2 * tiny / other.length
        return t[
            (np.abs(other.above(points)) <= 2 * tiny) & (np.abs(other.fractions(points) - 0.5) <= 0.5 + slack)
        ].tolist()


def _zeros(function: Callable[[np.ndarray], np.ndarray], t: np.ndarray, tiny: float) -> list[float]:
    """Of a function that the stations t resolve, in their order. Beside an end, a value within `tiny` is that end."""
    from scipy.optimize import brentq

    near = [t[0] + (t[1] - t[0]) * _TOWARDS_AN_END[::-1], t[-1] + (t[-2] - t[-1]) * _TOWARDS_AN_END]
    values = function(t := np.concatenate([t[:1], near[0], t[1:-1], near[1], t[-1:]]))
    sizes, found = np.abs(values), []
    before, own, after = sizes[:-2], sizes[1:-1], sizes[2:]
    dips = (own <= np.minimum(before, after)) & (values[:-2] * values[2:] > 0) & (np.maximum(before, after) > 4 * tiny)
    for i in (np.flatnonzero(dips & (own < 8 * (before + after - 2 * own))) + 1).tolist():
        low, high = t[i - 1], t[i + 1]
        for _ in range(3):  # then a parabola, which finds the lowest point where rounding hides it from a search
            heights = np.sign(values[i - 1]) * function(grid := np.linspace(low, high, 17))
            j = int(np.clip(heights.argmin(), 1, 15))
            low, high = grid[j - 1], grid[j + 1]
        a, b, c = heights[j - 1 : j + 2]
        t[i] = grid[j] + (high - low) / 4 * np.clip((a - c) / (a - 2 * b + c or np.inf), -2, 2)
        values[i] = function(t[i : i + 1])[0]
    for i, j in pairwise(np.flatnonzero(np.abs(values) > tiny).tolist()):
        if values[i] * values[j] < 0:
            found.append(brentq(lambda place: function(np.array([place]))[0], t[i], t[j], xtol=1e-17, rtol=1e-15))
        elif j > i + 1:
            found.append(float(t[i + np.abs(values[i:j]).argmin()]))
    return found


def all_meetings(
    bends: list[Bend], tiny: float, wanted: Callable[[int, int], bool]
) -> Iterator[tuple[int, int, float]]:
    """For the `wanted` pairs i < j of gentle bends, each parameter of bend i at which they meet."""
    lines = np.array([shapely.LineString(bend.path) for bend in bends])
    slack = np.array([bend.length * bend.turn / 200 for bend in bends])  # between a path and its curve
    tree = shapely.STRtree(lines)
    for i, j in sorted(
        {(min(pair), max(pair)) for pair in tree.query(lines, "dwithin", 2 * slack + 2 * tiny).T.tolist()}
    ):
        if i < j and wanted(i, j):
            yield from ((i, j, t) for t in bends[i].meetings(bends[j], tiny))
