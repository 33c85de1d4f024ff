"""The largest value of a formula: by samples, by zooming in on the best of them, and by limits at singular points."""

from typing import NamedTuple

import numpy as np

from tfi_cli.answers.limits import divergence, remainders
from tfi_cli.answers.patches import MOST_LAYERS
from tfi_cli.answers.reading import Reading
from tfi_cli.answers.sampling import Sampler, doubts

ZOOM = 3
_STENCIL = np.array([0, -1, 1, -2, 2, -3, 3]) / ZOOM  # the middle comes first, and so wins a tie


class Search(NamedTuple):
    """About so many `samples`, the best `starts` of which are narrowed to the fraction `width` of their spacing."""

    samples: int
    starts: int
    width: float


class Approaches(NamedTuple):
    """Along rays into the singular points: the patch of each, the limit, and its error. A limit may be infinite."""

    which: np.ndarray
    limits: np.ndarray
    errors: np.ndarray

    @classmethod
    def of(cls, sampler: Sampler, rays: int) -> "Approaches":
        patches, t = sampler.patches, np.linspace(0, 1, rays if sampler.patches.dimension == 2 else 1)
        which = np.repeat(singular := np.flatnonzero(patches.layers), len(t))
        s = (patches.layers[which, None] + np.arange(-MOST_LAYERS, 1.0)).clip(0)
        values = sampler(which[:, None], s, np.tile(t, len(singular))[:, None])
        with np.errstate(invalid="ignore"):
            terms = np.diff(values)
            rests, slips = remainders(terms)
            signs = divergence(terms, patches.layers[which], np.abs(values[0, :, 0]).max(initial=0))
            limits = values[..., -1] + rests
            errors = slips[0] + np.maximum(doubts(limits), doubts(values[..., :3]).max(axis=1))
            return cls(which, np.where(signs, signs * np.inf, limits[0]), errors)


def _samples(sampler: Sampler, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The patch, the coordinates (M, 2) and the spacing (M, 2) of each."""
    patches, flat = sampler.patches, sampler.patches.dimension == 1
    side = int(np.clip((count / len(patches)) ** (1 / patches.dimension), 9 if flat else 5, 400))
    t, every = np.linspace(0, 1, 1 if flat else side), np.arange(len(patches))[:, None]
    s = patches.coordinate(every, np.linspace(0, 1, side))
    s = np.sort(np.hstack([s, np.minimum([1.5, 2, 3, 4.5, 6], patches.layers[:, None])]), axis=1)
    gaps = np.diff(s, axis=1, prepend=s[:, :1], append=s[:, -1:])
    which, j = np.nonzero(gaps[:, 1:] + (np.arange(s.shape[1]) == s.shape[1] - 1))  # the last of equal ones
    spacing = np.where(patches.layers[which] > 0, np.maximum(gaps[which, j], gaps[which, j + 1]), 1 / (side - 1))
    grid = np.broadcast_arrays(which[:, None], s[which, j, None], t, spacing[:, None], (not flat) / (side - 1))
    *probes, sizes = sampler.probes()
    near = (sizes / patches.densities(probes[0], probes[1])) ** (1 / patches.dimension)
    table = np.hstack([np.reshape(grid, (5, -1)), [*probes, near, near * (not flat)]])
    return table[0].astype(int), table[1:3].T, table[3:].T


def _starts(sampler: Sampler, which: np.ndarray, places: np.ndarray, spacing: np.ndarray, f: np.ndarray) -> np.ndarray:
    """The samples that no neighbour in their patch beats, the best first, and only one of those at the same point."""
    found = []
    for patch in np.unique(which):
        rows = np.flatnonzero(which == patch)
        rows = rows[np.argsort(-f[rows], kind="stable")[:600]]
        near = (np.abs(places[rows, None] - places[rows]) <= 1.01 * spacing[rows, None]).all(axis=2)
        found.append(rows[~np.tril(near, -1).any(axis=1)])
    rows = np.concatenate(found)
    return rows[np.argsort(-f[rows], kind="stable")]


def _around(sampler: Sampler, which: np.ndarray, places: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Coordinates (n, k, 2) on a small grid about each place, within its patch."""
    across = _STENCIL if sampler.patches.dimension == 2 else _STENCIL[:1]
    offsets = np.stack(np.meshgrid(_STENCIL, across), axis=-1).reshape(-1, 2)
    ends = np.stack([sampler.patches.layers[which].clip(1), np.ones(len(which))], axis=1)
    return np.clip(places[:, None] + widths[:, None] * offsets, 0, ends[:, None])


class Summit(NamedTuple):
    """`climb` is the best value at each width of the grid."""

    start: int
    place: np.ndarray
    climb: list[float]


def _climb(sampler: Sampler, which: np.ndarray, places: np.ndarray, spacing: np.ndarray, width: float) -> Summit:
    """A grid moves to its best point, and shrinks unless that is on its rim. One that cannot win is dropped."""
    places, scales, best = places.copy(), np.ones(len(which)), np.full(len(which), -np.inf)
    active, climbs = np.arange(len(which)), [[] for _ in which]  # type: ignore[var-annotated]
    for _ in range(120):
        widths = scales[active, None] * spacing[active]
        grid = _around(sampler, which[active], places[active], widths)
        f = sampler(which[active, None], grid[..., 0], grid[..., 1], 1)[0]
        f = np.where(np.isnan(f), -np.inf, f)
        tops, chosen = f.max(axis=1), grid[np.arange(len(active)), f.argmax(axis=1)]
        on_rim = (np.abs(chosen - places[active]) > 0.9 * widths).any(axis=1)
        with np.errstate(invalid="ignore"):
            moving, spread = on_rim & (tops - best[active] > 1e-14 * np.abs(tops)), tops - f.min(axis=1)
            places[active], best[active] = chosen, tops
            scales[active] *= np.where(moving, 1.5, 1 / ZOOM)
            for i in active[~moving]:
                climbs[i].append(float(best[i]))
            active = active[(scales[active] > width) & (tops + spread * np.where(moving, 10, 1) >= best.max())]
        if not len(active):
            break
    winner = int(best.argmax())
    return Summit(winner, places[winner], [*climbs[winner], float(best[winner])])


def maximum(sampler: Sampler, search: Search) -> Reading:
    approaches = Approaches.of(sampler, 3)
    if len(rays := np.flatnonzero(approaches.limits == np.inf)):
        return Reading.faulty("is infinite at {}", sampler.apex(approaches.which[rays[0]]), np.inf)
    which, places, spacing = _samples(sampler, search.samples)
    values = sampler(which, *places.T)
    if len(rows := np.flatnonzero(np.isnan(values[0]))):
        where = sampler.point(which[rows[0]], *places[rows[0]])
        return Reading.faulty("has a formula that is not a number at {}", where)

    starts = _starts(sampler, which, places, spacing, values[0])[: search.starts]
    summit = _climb(sampler, which[starts], places[starts], spacing[starts], search.width)
    start, climb = starts[summit.start, None], summit.climb
    value, point = climb[-1], sampler.point(which[start[0]], *summit.place)
    third = len(climb) // 3
    early, late = climb[-1 - third] - climb[-1 - 2 * third] if value < np.inf else 0, value - climb[-1 - third]
    if value == np.inf or (third > 4 and late > max(early / 3, 1e-3 * np.abs(values[0]).mean())):
        return Reading.faulty("is infinite at {}", point, np.inf)
    grid = _around(sampler, which[start], summit.place[None], spacing[start])[0]
    error = doubts(sampler(which[start], *grid.T)).max() + value - climb[-min(len(climb), 4)]

    if (limits := np.nan_to_num(approaches.limits, nan=-np.inf, neginf=-np.inf)).max(initial=-np.inf) >= value:
        ray = limits.argmax()
        value, error, point = float(limits[ray]), approaches.errors[ray], sampler.apex(approaches.which[ray])
    with np.errstate(invalid="ignore"):  # within its error, another point may be higher
        rivals = np.concatenate([values[0] + doubts(values), limits + approaches.errors])
    return Reading(value, float(max(error, np.nanmax(rivals) - value) + 4e-16 * abs(value)), point)
