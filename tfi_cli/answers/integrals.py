"""Adaptive quadrature on patches. Layers shrink into each singular point, and what they leave is extrapolated."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from tfi_cli.answers.limits import divergence, remainders
from tfi_cli.answers.patches import MOST_LAYERS, Patches
from tfi_cli.answers.reading import Reading
from tfi_cli.answers.sampling import Sampler, doubts
from tfi_cli.geometry.quadrature import gauss

NODES = 12  # along each side of a box
NARROWEST = 1e-12  # a box that is narrower shows only rounding
ROUNDING = 2e-15  # of a sum, against the sizes of its terms


@cache
def _rule(rough: bool) -> tuple[np.ndarray, np.ndarray]:
    """Nodes on [0, 1], and the matrix from values there to Legendre coefficients, whose first row is the weights.

    A jump could hide between the last Gauss node and the end, so a `rough` formula gets nodes at the ends.
    """
    nodes = 0.5 - 0.499999 * np.cos(np.linspace(0, np.pi, NODES)) if rough else gauss(NODES)[0]
    return nodes, np.linalg.inv(legvander(2 * nodes - 1, NODES - 1))


class Boxes(NamedTuple):
    """Rectangles in the coordinates (s, t) of the patches `which`: `lows` and `widths` are (n, 2)."""

    which: np.ndarray
    lows: np.ndarray
    widths: np.ndarray

    @classmethod
    def covering(cls, patches: Patches) -> "Boxes":
        """One for each layer."""
        counts = patches.layers.clip(1)
        s = np.concatenate([np.arange(count, dtype=float) for count in counts])
        return cls(np.repeat(np.arange(len(patches)), counts), np.stack([s, 0 * s], axis=1), np.ones((len(s), 2)))

    def halves(self, rows: np.ndarray, axes: np.ndarray) -> "Boxes":
        steps = np.eye(2)[axes] * self.widths[rows] / 2
        lows = np.vstack([self.lows[rows], self.lows[rows] + steps])
        return Boxes(np.tile(self.which[rows], 2), lows, np.tile(self.widths[rows] - steps, (2, 1)))


class Sums(NamedTuple):
    """For each box: the integral (n, fields), that of its size and of its doubt, and the rule's error along s and t."""

    values: np.ndarray
    sizes: np.ndarray
    doubts: np.ndarray
    errors: np.ndarray


class Quadrature:
    """Halves the boxes with the largest errors until the `tolerance` is met, relative to the integral of |formula|."""

    def __init__(self, sampler: Sampler, tolerance: float, most_points: int) -> None:
        self.sampler, self.patches, self.rough = sampler, sampler.patches, sampler.is_rough
        self._probes = which, s, t, _ = sampler.probes()
        self._probed = sampler(which, s, t, 1)[0] * self.patches.densities(which, s, t)
        self.boxes = Boxes.covering(self.patches)
        with np.errstate(all="ignore"):
            self.sums = self._sums(self.boxes)
            spare = most_points // NODES**self.patches.dimension + len(self.boxes.which)
            while spare > 0 and len(rows := self._worst(tolerance)[:spare]):
                self._halve(rows)
                spare -= 2 * len(rows)

    def _sums(self, boxes: Boxes) -> Sums:
        nodes, to_series = _rule(self.rough)
        across, to_across = (nodes, to_series) if self.patches.dimension == 2 else (np.zeros(1), np.ones((1, 1)))
        which, (lows, widths) = boxes.which[:, None, None], (part.T[..., None, None] for part in boxes[1:])
        s, t = lows[0] + widths[0] * nodes[:, None], lows[1] + widths[1] * across
        values = self.sampler(which, s, t) * self.patches.densities(which, s, t)
        weights, areas = np.outer(to_series[0], to_across[0]), boxes.widths.prod(axis=1)
        series = to_series @ values[0] @ to_across.T
        errors = np.stack([self._truncation(np.abs(series).max(axis=axis)) for axis in (2, 1)], axis=1)
        errors *= areas[:, None]
        errors[np.arange(len(errors)), self._longer_axes(boxes)] += self._missed(boxes, series)

        def total(part: np.ndarray) -> np.ndarray:
            return np.asarray((part * weights).sum(axis=(-2, -1)) * areas)

        return Sums(total(values).T, total(np.abs(values[0])), total(doubts(values)), errors)

    def _truncation(self, series: np.ndarray) -> np.ndarray:
        """The last coefficients. A Gauss rule is exact to twice their degree, so their decay is carried on a little."""
        if series.shape[1] == 1:
            return np.zeros(len(series))
        last, earlier = series[:, -2:].sum(axis=1), series[:, -6:-4].sum(axis=1)
        return last if self.rough else last * np.fmin(1, 10 * last / earlier)

    def _longer_axes(self, boxes: Boxes) -> np.ndarray:
        (s, t), (ds, dt) = (boxes.lows + boxes.widths / 2).T, boxes.widths.T / 2
        middles = self.patches.points(boxes.which, s, t)
        ends = np.stack([self.patches.points(boxes.which, *end) for end in ((s + ds, t), (s, t + dt))])
        return np.linalg.norm(ends - middles, axis=2).argmax(axis=0)

    def _missed(self, boxes: Boxes, series: np.ndarray) -> np.ndarray:
        """What the probes find in each box, beyond the polynomial through its nodes."""
        (which, s, t, sizes), missed = self._probes, np.zeros(len(series))
        for patch in np.intersect1d(which, boxes.which):
            rows, probes = np.flatnonzero(boxes.which == patch), np.flatnonzero(which == patch)
            units = (np.stack([s[probes], t[probes]], axis=1) - boxes.lows[rows, None]) / boxes.widths[rows, None]
            i, j = np.nonzero(((units >= 0) & (units < 1)).all(axis=2))
            along, across = (legvander(2 * units[i, j, axis] - 1, series.shape[1 + axis] - 1) for axis in (0, 1))
            gaps = np.abs(np.einsum("mi,mij,mj->m", along, series[rows[i]], across) - self._probed[probes[j]])
            shares = sizes[probes[j]] / self.patches.densities(which[probes[j]], s[probes[j]], t[probes[j]])
            np.add.at(missed, rows[i], np.nan_to_num(gaps, posinf=0) * np.fmin(shares, boxes.widths[rows[i]].prod(1)))
        return missed

    def _worst(self, tolerance: float) -> np.ndarray:
        """The boxes that are worth halving, the worst first."""
        boxes, sums = self.boxes, self.sums
        errors, allowed = sums.errors.sum(axis=1), max(tolerance * sums.sizes.sum(), sums.doubts.sum() / 30)
        reach = self.patches.radii(boxes.which, boxes.lows[:, 0] + boxes.widths[:, 0])
        reach *= np.linalg.norm(self.patches.legs, axis=2).min(axis=1)[boxes.which]
        blurred = errors < 4 * sums.sizes * self.sampler.fields[0].member.domain.resolution / reach
        errors = np.where(blurred | (boxes.widths.min(axis=1) < NARROWEST), 0, errors)
        if not allowed < errors.sum() < np.inf:
            return np.empty(0, dtype=int)
        rows = np.flatnonzero(errors > max(allowed / len(errors), errors.max() / 10))
        return rows[np.argsort(-errors[rows])]

    def _halve(self, rows: np.ndarray) -> None:
        halves = self.boxes.halves(rows, self.sums.errors[rows].argmax(axis=1))

        def exchanged(old: np.ndarray, new: np.ndarray) -> np.ndarray:
            return np.concatenate([np.delete(old, rows, axis=0), new])

        self.sums = Sums(*map(exchanged, self.sums, self._sums(halves)))
        self.boxes = Boxes(*map(exchanged, self.boxes, halves))

    def total(self, chosen: np.ndarray | None = None) -> Reading:
        """Over the patches that the mask `chosen` marks, or all."""
        chosen = np.ones(len(self.patches), bool) if chosen is None else chosen
        rows = chosen[self.boxes.which]
        boxes, sums = Boxes(*(part[rows] for part in self.boxes)), Sums(*(part[rows] for part in self.sums))
        errors, size = sums.errors.sum(axis=1), float(self.sums.sizes[np.isfinite(self.sums.sizes)].sum())
        worst = int(np.nan_to_num(errors, nan=np.inf).argmax())
        where = self.sampler.point(boxes.which[worst], *(boxes.lows[worst] + boxes.widths[worst] / 2))
        if not np.isfinite(sums.values[:, 0]).all():
            return Reading.faulty("has a formula that is not a finite number near {}", where)

        layers, terms = self.patches.layers, np.zeros((len(self.patches), MOST_LAYERS, sums.values.shape[1]))
        places = MOST_LAYERS - layers.clip(1)[boxes.which] + boxes.lows[:, 0].astype(int)
        np.add.at(terms, (boxes.which, places), sums.values)
        singular = np.flatnonzero(chosen & (layers > 0))
        terms = terms[singular].transpose(2, 0, 1)
        if (
            signs := divergence(terms, layers[singular], float(self.sums.sizes[self.boxes.lows[:, 0] < 1].sum()))
        ).any():
            value = np.inf * signs.sum() if signs.min() * signs.max() >= 0 else np.nan
            return Reading.faulty("diverges at {}", self.sampler.apex(singular[np.abs(signs).argmax()]), float(value))
        if boxes.widths[worst].min() < 1e-6 and errors.sum() > max(1e-3 * size, sums.doubts.sum()):
            return Reading.faulty("does not converge near {}", where)

        rests, slips = remainders(terms)
        error = errors.sum() + sums.doubts.sum() + slips[0].sum() + doubts(rests).sum() + ROUNDING * sums.sizes.sum()
        return Reading(float(sums.values[:, 0].sum() + rests[0].sum()), float(error))
