"""A system's error, field by field."""

from typing import Any, NamedTuple

import numpy as np
import torch

from tfi_cli.precise.judging.residuals import Residuals
from tfi_cli.precise.pieces.operator import Operator
from tfi_cli.precise.pieces.patchwork import Patchwork

TIED, APART = 1e-2, 1e-9  # the least size of a field, against those in its group and against all, as the gauge counts
SAFETY, STEEP, AFAR = 8.0, 10.0, 6.0  # on the local errors, on those of a steep field, and on what acts from afar


class Errors(NamedTuple):
    """Of K functions: the `peaks` (fields, K), and the `local` errors (pieces, fields, K) relative to those.

    Only the fields that are `counted` (pieces, fields) on a piece have an error there.
    """

    peaks: np.ndarray
    local: np.ndarray
    counted: np.ndarray


def _close(work: Patchwork, point: np.ndarray, radius: float) -> list[bool]:
    return [np.hypot(*(piece.polygon.outline - point).T).max() <= radius for piece in work.pieces]


def _counted(work: Patchwork) -> np.ndarray:
    """A field that is infinite at a vertex, or jumps there, does not count on the pieces that are close to it."""
    counted = np.ones((len(work.pieces), work.equations.count), bool)
    for point, radius, fields in work.vertices.left_out:
        counted[np.ix_(_close(work, point, radius), fields)] = False
    return counted


def _steepness(work: Patchwork) -> np.ndarray:
    """A pressure's error is the slope of a velocity's, and beside a singular vertex that is rough."""
    found, ranks = np.ones((len(work.pieces), work.equations.count)), work.equations.problem.coupling.ranks
    for point, radius, fields in work.vertices.left_out:
        near = [np.hypot(*(piece.polygon.outline - point).T).min() <= radius / 100 for piece in work.pieces]
        found[np.ix_(near, [j for j in fields if ranks[j] > 0])] = STEEP
    return found


def field_errors(work: Patchwork, residuals: Residuals) -> Errors:
    """A field that the user did not name counts only by what it does to the others."""
    problem, counted, gauge = work.equations.problem, _counted(work), work.gauge
    assert gauge is not None
    highs, lows = (np.where(counted[..., None], own, 0) for own in (residuals.highs, residuals.lows))
    peaks, free = np.maximum(highs, -lows).max(axis=0), problem.freedoms[..., 0].any(axis=0)
    peaks[free] = (highs.max(axis=0) - lows.min(axis=0))[free] / 4  # the level that is yet to be set has an error too
    tied = np.where(gauge.coupling.groups[:, None] == gauge.coupling.groups, TIED, APART)
    peaks = np.maximum(peaks, gauge.units[:, None] * (tied[..., None] * peaks / gauge.units[:, None]).max(axis=1))
    counted[:, len(problem.fields) :] = False
    local = SAFETY * (counted * _steepness(work))[..., None] * np.where(counted[..., None], residuals.errors, 0)
    return Errors(peaks, np.divide(local, peaks, out=np.where(local > 0, np.inf, 0), where=peaks > 0), counted)


def blamed(work: Patchwork, residuals: Residuals, errors: Errors) -> np.ndarray:
    """The worst of the pieces that are not judged take on the errors that they cause around them."""
    blame, raw = errors.local.max(axis=(1, 2)), residuals.errors[:, 0].max(axis=1)
    for point, radius, _ in work.vertices.left_out:
        inner, around = np.array(_close(work, point, radius)), _close(work, point, 3 * radius)
        if inner.any():
            blame[inner] = np.maximum(blame[inner], blame[around].max() * (raw[inner] / (raw[around].max() or 1)) ** 2)
    return np.asarray(blame)


def from_afar(
    work: Patchwork, operator: Operator, residuals: Residuals, errors: Errors
) -> tuple[np.ndarray, np.ndarray]:
    """The relative response of each field to the mean residuals, and each piece's share in the blame for that.

    Their signs are only as good as the fresh points, so they also count a little with other signs.
    """
    rng, loads, sizes = np.random.default_rng(0), [], []
    for piece, factor, means in zip(work.pieces, operator.factors, residuals.means, strict=True):
        counts = [own.stop - own.start for own in (*piece.rows.insides, *(block.rows for block in piece.rows.blocks))]
        variants = np.stack([means, means * rng.choice([-0.5, 0.5], len(means))], axis=1)
        loads.append(torch.from_numpy(np.repeat(variants, counts, axis=0)))
        sizes.append(np.linalg.norm(loads[-1][:, 0].numpy() * factor.scales.weights))
    responses = np.array(
        [
            p.samples(own).abs().amax(dim=(1, 2)).numpy()
            for p, own in zip(work.pieces, operator.solve(loads), strict=True)
        ]
    )
    relatives = (responses * errors.counted).max(axis=0) / errors.peaks[:, 0].clip(1e-300)
    return AFAR * relatives, np.array(sizes) / (max(sizes) or 1)


def left_out(work: Patchwork) -> list[dict[str, Any]]:
    """The neighbourhoods, each with the user's fields that are not judged there."""
    names, found = work.equations.problem.fields, []
    for point, radius, fields in work.vertices.left_out:
        if own := [names[j] for j in fields if j < len(names)]:
            found.append({"point": point.tolist(), "radius": float(radius), "fields": own})
    return found
