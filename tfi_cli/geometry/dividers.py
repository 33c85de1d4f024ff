"""What a cell still holds while a domain is decomposed, and the best line by which to halve it."""

from collections.abc import Iterator
from math import ceil
from typing import NamedTuple

import numpy as np

from tfi_cli.geometry.bends import QUARTER, Bend
from tfi_cli.geometry.partition import Line
from tfi_cli.geometry.polygon import cross

CROWD = 4  # this many vertices are first fenced off from the empty space around them
TRIED = 5  # vertices and curves, in the search for a good line
_COMPASS = np.array([[1, 0], [0, 1], [0.5**0.5, 0.5**0.5], [0.5**0.5, -(0.5**0.5)]])


class Bow(NamedTuple):
    """A stretch of a curve, and which of its ends are `loose`. A `whole` one is closed, and has no ends."""

    bend: Bend
    loose: tuple[bool, bool] = (True, True)
    whole: bool = False

    def parts(self, line: Line, tiny: float) -> Iterator[tuple[bool, "Bow"]]:
        """Each with whether it lies on the left of the line."""
        origin, direction = line
        bend, loose = self.bend, self.loose
        if self.whole:  # it is opened far from the line
            start = bend.stations[np.abs(cross(direction, bend.path - origin)).argmax()] % 1
            if not (places := Bend(bend.curve, start - 1, start).crossings(*line, tiny)):
                yield bool(cross(direction, bend.curve.at(start) - origin) > 0), self
                return
            parts, loose = Bend(bend.curve, places[0], places[0] + 1).split(places[1:]), (False, False)
        else:
            parts = bend.split(bend.crossings(*line, tiny))
        for part in parts:
            heights = cross(direction, part.path - origin)
            first = part is parts[0] and loose[0] and abs(heights[0]) > tiny
            last = part is parts[-1] and loose[1] and abs(heights[-1]) > tiny
            yield (
                bool(heights[np.abs(heights).argmax()] > 0),
                Bow(part if len(parts) > 1 or self.whole else bend, (first, last)),
            )


class Pending(NamedTuple):
    """The segments in a cell: `ends` (m, 2, 2), unit `directions`, and which ends are `loose`, off the cell's sides.

    Curves are the `bows`.
    """

    ends: np.ndarray
    directions: np.ndarray
    loose: np.ndarray
    bows: list[Bow]

    def left_of(self, heights: np.ndarray, bows: list[Bow]) -> "Pending":
        """The parts on one side of a line, from the `heights` (m, 2) of the ends above it."""
        keep = heights.max(axis=1) > 0
        ends, heights = self.ends[keep], heights[keep]
        for end in (0, 1):
            below = heights[:, end] < 0
            share = heights[below, end] / (heights[below, end] - heights[below, 1 - end])
            ends[below, end] += share[:, None] * (ends[below, 1 - end] - ends[below, end])
        return Pending(ends, self.directions[keep], self.loose[keep] & (heights > 0), bows)

    def loose_ends(self) -> tuple[np.ndarray, np.ndarray]:
        """Their points, and the unit directions in which their segments and curves leave them."""
        rows, ends = np.nonzero(self.loose)
        points, rays = [self.ends[rows, ends]], [self.directions[rows] * (1 - 2 * ends[:, None])]
        for bend, loose, _ in self.bows:
            points.append(bend.path[[0, -1]][list(loose)])
            rays.append((bend.directions[[0, -1]] * [[1], [-1]])[list(loose)])
        return np.concatenate(points), np.concatenate(rays)


def _fence(corners: np.ndarray, loose: np.ndarray) -> Line | None:
    """A line between a crowd of vertices and a far wall."""
    sides = np.roll(corners, -1, axis=0) - corners
    along = sides[np.hypot(*sides.T).argmax()] / np.hypot(*sides.T).max()
    normals = np.array([along, -along, along[::-1] * [1, -1], along[::-1] * [-1, 1]])
    reached, walls = (((points - loose[0]) @ normals.T).max(axis=0) for points in (loose, corners))
    size, best = max(reached[:2].sum(), reached[2:].sum()), int((walls - reached).argmax())
    if walls[best] - reached[best] < 4 * size:
        return None
    return loose[0] + (reached[best] + size) * normals[best], normals[best][::-1] * [1, -1]


def _harm(bow: Bow, origins: np.ndarray, directions: np.ndarray, tiny: float) -> tuple[np.ndarray, np.ndarray]:
    """That of each line to a curve, by grazing it, passing close or cutting off a scrap; and the curve's side."""
    bend = bow.bend
    heights = cross(directions[:, None], bend.path - origins[:, None])
    heights[np.abs(heights) <= tiny] = 0
    met = np.pad(heights[:, :-1] * heights[:, 1:] < 0, [(0, 0), (0, 1)]) | (heights == 0)
    sines = np.where(met, np.abs(cross(directions[:, None], bend.directions)), 1).min(axis=1)
    radius, crossed = bend.length / max(bend.turn, 1), (heights.min(axis=1) < 0) & (heights.max(axis=1) > 0)
    closeness = np.where(met.any(axis=1), 0, np.maximum(1 - 3 * np.abs(heights).min(axis=1) / radius, 0))
    ends = np.abs(heights[:, [0, -1]])
    scraps = crossed & ((ends > 0) & (ends < 0.2 * radius)).any(axis=1) & (not bow.whole)
    return 0.12 * crossed + 4 * np.maximum(0.8 - sines, 0) + 0.6 * closeness**2 + 0.4 * scraps, ~crossed * np.sign(
        heights.sum(1)
    )


def _cost(
    corners: np.ndarray, pending: Pending, origins: np.ndarray, directions: np.ndarray, tiny: float
) -> np.ndarray:
    """Of each line: low if it is short, even-handed, along a segment, and grazes nothing."""
    sides = np.roll(corners, -1, axis=0) - corners
    slopes = cross(directions[:, None], sides)
    with np.errstate(divide="ignore", invalid="ignore"):
        reaches = cross(corners - origins[:, None], sides) / slopes
    length = np.where(slopes > 0, reaches, np.inf).min(axis=1) - np.where(slopes < 0, reaches, -np.inf).max(axis=1)
    offsets = pending.ends - origins[:, None, None]
    heights = cross(directions[:, None, None], offsets)
    heights[np.abs(heights) <= tiny] = 0
    along, met = ~heights.any(axis=2), heights.prod(axis=2) <= 0
    grazing = np.where(met & ~along, np.abs(cross(directions[:, None], pending.directions)), 1).min(axis=1, initial=1)
    missing = np.where(heights != 0, np.abs(heights) / (np.linalg.norm(offsets, axis=3) + tiny), 1)
    harm, excess = np.zeros(len(origins)), (np.sign(heights) * pending.loose).sum(axis=(1, 2))
    for bow in pending.bows:
        own, side = _harm(bow, origins, directions, tiny)
        harm, excess = harm + own, excess + 2 * side
    return np.round(
        length / np.ptp(corners, axis=0).max()
        + 2 * np.abs(excess) / (pending.loose.sum() + 2 * len(pending.bows) + 16)
        - 0.4 * np.any(along, axis=1)
        + 4 * np.maximum(0.7 - grazing, 0)
        + 0.2 * (missing.min(axis=(1, 2), initial=1) < 0.05)
        + harm,
        9,
    )


def _central(points: np.ndarray) -> np.ndarray:
    """The indices of those nearest the median, along the axis on which they spread more."""
    ranks = points[:, int(np.ptp(points, axis=0).argmax())].argsort(kind="stable").argsort()
    return np.abs(ranks - len(points) / 2).argsort(kind="stable")[:TRIED]


def _through_vertices(pending: Pending, tiny: float) -> Iterator[Line]:
    points, all_rays = pending.loose_ends()
    loose = np.unique(points, axis=0)
    for vertex in loose[_central(loose)] if len(loose) else ():
        rays = all_rays[np.abs(points - vertex).max(axis=1) <= tiny]
        halving = np.arctan2(rays[:2, 1], rays[:2, 0]).mean()
        lines = np.vstack([rays, [np.cos(halving), np.sin(halving)], [1, 0]])
        yield from ((vertex, line) for line in np.vstack([lines, lines[:, ::-1] * [1, -1]]))


def _across_curves(bows: list[Bow]) -> Iterator[Line]:
    """At right angles, and so as to leave whole quarters."""
    for i in _central(np.array([bow.bend.path.mean(axis=0) for bow in bows])) if bows else ():
        bend, count = bows[i].bend, max(2, ceil(bows[i].bend.turn / QUARTER))
        t = np.arange(16) / 16 if bows[i].whole else bend.sharing(np.arange(1, count) / count)
        yield from zip(bend.curve.at(t), bend.curve.tangent(t)[:, ::-1] * [1, -1], strict=True)


def _between_curves(pending: Pending) -> Iterator[Line]:
    """Lines with a whole curve on one side and a curve or a segment on the other."""
    paths = [*(bow.bend.path for bow in pending.bows), *pending.ends]
    for direction in _COMPASS if pending.bows and len(paths) > 1 else ():
        lows, highs = np.transpose([(own.min(), own.max()) for own in (cross(direction, path) for path in paths)])
        sizes, count = highs - lows, len(pending.bows)
        # Each curve's far side is paired with the next near side of anything, and the other way round.
        for sign, own, others in ((1, highs, lows), (-1, -lows, -highs)):
            gaps = others - own[:count, None]
            gaps = np.where(gaps > sizes[:count, None] / 20, gaps, np.inf).min(axis=1)
            heights = np.sort(sign * (own[:count] + gaps / 2)[gaps < np.inf])
            middle = heights[max(0, len(heights) // 2 - 2 * TRIED) :][: 4 * TRIED]
            yield from ((height * direction[::-1] * [-1, 1], direction) for height in middle)


def best_line(corners: np.ndarray, pending: Pending, unfit: list[Bow], tiny: float) -> Line:
    """`unfit` are the curves that cannot be sides of cells as they are."""
    if len(spanning := np.flatnonzero(~pending.loose.any(axis=1))):
        middles = pending.ends.mean(axis=1)
        best = spanning[np.hypot(*(middles[spanning] - np.median(middles, axis=0)).T).argmin()]
        return pending.ends[best, 0], pending.directions[best]
    loose = np.unique(pending.loose_ends()[0], axis=0)
    if len(loose) >= CROWD and (fence := _fence(corners, np.vstack([loose, *(bow.bend.path for bow in pending.bows)]))):
        return fence
    lines = [*_through_vertices(pending, tiny), *_between_curves(pending), *_across_curves(unfit)]
    origins, directions = np.array(lines).transpose(1, 0, 2)
    return lines[int(_cost(corners, pending, origins, directions, tiny).argmin())]
