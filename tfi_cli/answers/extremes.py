"""The largest value of a formula: by samples, by zooming in on the best of them, and by limits at singular points."""

from typing import NamedTuple

import numpy as np

from tfi_cli.answers.limits import divergence, remainders
from tfi_cli.answers.patches import MOST_LAYERS
from tfi_cli.answers.reading import Reading
from tfi_cli.answers.sampling import Sampler, doubts

ZOOM, MOST_STEPS, FINALISTS = 3, 80, 6  # of a climb: how its stencil shrinks, its length, and how many go all the way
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
            faint = np.abs(terms[0, :, -1]) < sampler.noise
            signs, limits = np.where(faint, 0, signs), values[..., -1] + np.where(faint, 0, rests)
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
    near = (sizes / patches.densities(*probes)) ** (1 / patches.dimension)
    table = np.hstack([np.reshape(grid, (5, -1)), [*probes, near, near * (not flat)]])
    return table[0].astype(int), table[1:3].T, table[3:].T


def _starts(which: np.ndarray, places: np.ndarray, spacing: np.ndarray, f: np.ndarray) -> np.ndarray:
    """The samples that no neighbour in their patch beats, the best first."""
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
    """The best `place` that was found from one sample, and what the last steps there still gained."""

    value: float
    gain: float
    which: int
    place: np.ndarray
    spacing: np.ndarray
    on_a_ridge: bool


def _heights(sampler: Sampler, which: np.ndarray, s: np.ndarray, t: np.ndarray) -> np.ndarray:
    values = sampler(which, s, t, 1)[0]
    return np.where(np.isnan(values), -np.inf, values)


def _climb(sampler: Sampler, which: np.ndarray, places: np.ndarray, spacing: np.ndarray, width: float) -> list[Summit]:
    """A grid moves to its best point, and shrinks unless that is on its rim. One that cannot win is dropped."""
    places, scales, (gains, moves) = places.copy(), np.ones(len(which)), np.zeros((2, len(which)))
    best, active = _heights(sampler, which, *places.T), np.arange(len(which))
    for step in range(MOST_STEPS):
        widths = scales[active, None] * spacing[active]
        grid = _around(sampler, which[active], places[active], widths)
        f = _heights(sampler, which[active, None], grid[..., 0], grid[..., 1])
        tops, chosen = f.max(axis=1), grid[np.arange(len(active)), f.argmax(axis=1)]
        on_rim = (np.abs(chosen - places[active]) > 0.9 * widths).any(axis=1)
        moving = on_rim & (tops - best[active] > 1e-14 * np.abs(tops))
        gains[active] = gains[active] / ZOOM**2 + tops - best[active]
        places[active], best[active] = chosen, tops
        scales[active] *= np.where(moving, 1.5, 1 / ZOOM)
        moves[active] += moving
        hopes = tops + (tops - f.min(axis=1)) * np.where(moving, 10, 1)
        active = active[(scales[active] > width) & (hopes >= best.max())]
        if not len(active := active[np.argsort(-best[active])[: max(FINALISTS, len(which) >> step // 2)]]):
            break
    ridges = (moves > 12) | sampler.is_rough
    ranks = np.argsort(-best, kind="stable")
    return [Summit(best[i], gains[i], which[i], places[i], spacing[i], ridges[i]) for i in ranks]


def _along_ridge(sampler: Sampler, summit: Summit) -> Summit:
    """A grid stalls on a slanting ridge or jump. Here each t has its own best s, so that the crest is followed."""
    which, last, offsets = np.array(summit.which), max(sampler.patches.layers[summit.which], 1), np.linspace(-1, 1, 17)
    rows = np.arange(len(offsets))
    for window in 3 * 6.0 ** np.arange(5):
        before, (reach, width) = summit, np.minimum(window * summit.spacing, 1)
        for outer in 8.0 ** -np.arange(9):
            t, s = (summit.place[1] + outer * width * offsets).clip(0, 1), np.full(len(offsets), summit.place[0])
            for inner in 8.0 ** -np.arange(13):
                grid = (s[:, None] + inner * reach * offsets).clip(0, last)
                f = _heights(sampler, which, grid, t[:, None])
                s = grid[rows, f.argmax(axis=1)]
            i, gain = f.max(axis=1).argmax(), max(f.max() - summit.value, 0)
            if gain:
                summit = summit._replace(value=f.max(), place=np.array([s[i], t[i]]))
            # The last step of s bounds how near the crest is.
            summit = summit._replace(gain=gain + 8 * float(np.median(np.abs(np.diff(f[i])))))
        if (np.abs(summit.place - before.place) <= [reach / 2, width / 2]).all():
            return summit
    return summit._replace(gain=10 * (summit.value - before.value))


def _is_pole(sampler: Sampler, summit: Summit, scale: float) -> bool:
    """Whether the formula still rises as fast as a logarithm, however near the summit it is looked at."""
    which, widths = np.full(3, summit.which), np.array([[1e-5], [1e-7], [1e-9]])
    grid = _around(sampler, which, np.tile(summit.place, (3, 1)), widths)
    levels = np.median(_heights(sampler, which[:, None], grid[..., 0], grid[..., 1]), axis=1)
    early, late, rest = np.diff([*levels, summit.value])
    return bool(summit.value == np.inf or (early > 1e-6 * scale and late > early / 2 and rest > early / 10))


@np.errstate(invalid="ignore")
def maximum(sampler: Sampler, search: Search) -> Reading:
    approaches = Approaches.of(sampler, 3)
    if len(rays := np.flatnonzero(approaches.limits == np.inf)):
        return Reading.faulty("is infinite at {}", sampler.apex(approaches.which[rays[0]]), np.inf)
    which, places, spacing = _samples(sampler, search.samples)
    values = sampler(which, *places.T)
    if len(rows := np.flatnonzero(np.isnan(values[0]))):
        where = sampler.point(which[rows[0]], *places[rows[0]])
        return Reading.faulty("has a formula that is not a number at {}", where)

    starts = _starts(which, places, spacing, values[0])[: search.starts]
    summits = _climb(sampler, which[starts], places[starts], spacing[starts], search.width)[:FINALISTS]
    if sampler.patches.dimension == 2 and summits[0].on_a_ridge and summits[0].value < np.inf:
        summits = [_along_ridge(sampler, summit) for summit in summits[:3]]
    summit = max(summits, key=lambda summit: summit.value)
    value, point, own = float(summit.value), sampler.point(summit.which, *summit.place), np.array([summit.which])
    if _is_pole(sampler, summit, float(np.median(np.abs(values[0])))):
        return Reading.faulty("is infinite at {}", point, np.inf)
    grid = _around(sampler, own, summit.place[None], summit.spacing[None])[0]
    error = doubts(sampler(own, *grid.T)).max() + 3 * summit.gain

    if (limits := np.nan_to_num(approaches.limits, nan=-np.inf, neginf=-np.inf)).max(initial=-np.inf) >= value:
        ray = limits.argmax()
        value, error, point = float(limits[ray]), approaches.errors[ray], sampler.apex(approaches.which[ray])
    rivals = np.concatenate([values[0] + doubts(values), limits + approaches.errors])  # which may in truth be higher
    return Reading(value, float(max(error, np.nanmax(rivals) - value) + 4e-16 * abs(value)), point)
