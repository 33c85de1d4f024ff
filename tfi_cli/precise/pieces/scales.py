"""The size of each row: what turns its residual into an error of the fields, and into the root of an energy."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tfi_cli.jet import DERIVATIVES
from tfi_cli.precise.layout.equations import stretch
from tfi_cli.precise.layout.strips import length_of
from tfi_cli.precise.pieces.rows import Rows
from tfi_cli.problem.units import Gauge, by_order

# The wavenumbers, per diameter, that are typical of what a fit leaves on a segment and inside a piece.
RIM_WAVENUMBER, INNER_WAVENUMBER = 4.2, 7.1
_DERIVATIVES = np.array(DERIVATIVES, float)


class Scales(NamedTuple):
    """For each row: residual / `magnitudes` times `sizes` (fields, P) is in the units of each field, and the residual
    times `weights` in those of the root of energy.

    A residual times `flows` is the source that it amounts to. `k` is the conductivity, and `floors` (channels, P) are
    the slopes that would matter to a row.
    """

    magnitudes: np.ndarray
    weights: np.ndarray
    flows: np.ndarray
    k: float
    floors: Tensor
    sizes: np.ndarray


def scales_of(
    rows: Rows, jets: Tensor, numbers: Tensor, mix: Tensor, gauge: Gauge | None, harm: float | None = None
) -> Scales:
    """The mean square of a residual in the units of u counts with the conductivity, and on a segment that is long for
    the piece's area with length^2 / area times that.

    Scales that judge a solution take the `harm` that a residual of 1 does inside, if diffusion alone opposes it.
    Drift and reaction smooth nothing, and a coefficient that is huge on a speck does not excuse the residual there.
    """
    return (
        _of_one_field(rows, jets, numbers, mix, harm) if gauge is None else _of_a_system(rows, mix.numpy(), gauge, harm)
    )


def _positive(sizes: np.ndarray) -> np.ndarray:
    """Kept away from 0, where an equation degenerates."""
    typical = sizes.mean()
    return np.maximum(sizes, 1e-6 * typical) if 0 < typical < np.inf else np.ones_like(sizes)


def _tamed(sizes: np.ndarray, measure: np.ndarray, harm: float | None) -> np.ndarray:
    return sizes if harm is None else np.minimum(sizes, 30 * np.exp(np.average(np.log(sizes), weights=measure)))


def _shares(harm: float | None) -> list[float]:
    """Of the terms of the highest order in an equation, and of the two below."""
    return [1, 1.4, 1.4] if harm is None else [1 / harm, 0.25, 0.4]


def _on_a_segment(measure: np.ndarray, length: float, stretched: float, area: float, is_flux: bool) -> np.ndarray:
    """The energy of a unit of length. Where points crowd, values count alike and a flux by its flow."""
    spacing = (measure * len(measure) / length).clip(1e-30)
    return max(stretched**2 / area, 1) / length * (np.minimum(spacing, 1) if is_flux else 1 / spacing)


def _as_a_square(rows: Rows) -> float | None:
    """A piece of an interval counts as if it were as high as it is long: the factor on its lengths across."""
    height = rows.equations.problem.height
    return length_of(rows.polygon) / height if height else None


def _of_one_field(rows: Rows, jets: Tensor, numbers: Tensor, mix: Tensor, harm: float | None) -> Scales:
    """Lengths are measured where the equation is isotropic."""
    inner, slopes, polygon = slice(0, rows.inner), np.abs(mix.numpy()), rows.polygon
    laplacian, xx, xy = [*mix.numpy()[3:, inner], np.zeros(1), np.zeros(1)][:3]
    matrix, roundness = np.eye(2), 1.0
    if rows.equations.anisotropic:
        (matrix,), (roundness,) = stretch(*(part.mean(keepdims=True) for part in (laplacian + xx, xy, laplacian)))
    diffusion = _positive((np.abs(laplacian + xx) + np.abs(laplacian)) / 2 + np.abs(xy) * (laplacian == 0)) * roundness
    k = _positive(rows.equations.conductivity(*jets[:3], *numbers, *rows.place)[0].abs().numpy()) * roundness
    corners = (polygon.outline[:: 1 + len(polygon.outline) // 200] - polygon.centre) @ matrix.T
    diameter, area = np.hypot(*(corners[:, None] - corners).T).max(), polygon.area
    if shrink := _as_a_square(rows):
        diameter, area = length_of(polygon), length_of(polygon) ** 2
    magnitudes, energies, flows = np.empty((3, len(rows)))
    drift, wavenumber = np.hypot(slopes[1], slopes[2]), INNER_WAVENUMBER / diameter
    passage = INNER_WAVENUMBER / 2 * np.hypot(*polygon.rounding @ mix.numpy()[1:3, inner])
    passage = wavenumber * drift[inner] if shrink else passage
    terms = [diffusion * wavenumber**2 * diameter / area**0.5, passage, slopes[0, inner]]
    magnitudes[inner] = _tamed(np.dot(_shares(harm), terms), rows.measure[inner], harm)
    energies[inner], flows[inner] = k[inner] / area, np.copysign(k[inner] / diffusion, -(laplacian + xx / 2))
    for block in rows.blocks:
        own, length = block.rows, block.length
        (n_x, n_y), stretched = rows.place[6:, own].numpy(), np.hypot(*(matrix @ (block.ends[1] - block.ends[0])))
        reach = length / stretched**2 / (shrink or 1)
        outward = n_x * mix.numpy()[1, own] + n_y * mix.numpy()[2, own]
        by_flux = np.maximum(np.abs(outward), 1e-6 * drift[own]) * RIM_WAVENUMBER * reach
        magnitudes[own] = _tamed(_positive(slopes[0, own] + by_flux), rows.measure[own], harm)
        energies[own] = k[own] * _on_a_segment(rows.measure[own], length, stretched, polygon.area, by_flux.any())
        flows[own] = np.copysign(
            k[own] * RIM_WAVENUMBER / length / (shrink or 1) * by_flux / magnitudes[own] ** 2, outward
        )
    floors = np.outer((wavenumber / 3) ** -_DERIVATIVES[: len(mix)], magnitudes) / 10
    floors[:, inner] *= area**0.5 / diameter
    weights = np.sqrt(energies * rows.measure) / magnitudes
    return Scales(
        magnitudes, weights, flows * rows.measure, float(k.mean()), torch.from_numpy(floors), np.ones((1, len(rows)))
    )


def _of_a_system(rows: Rows, mix: np.ndarray, gauge: Gauge, harm: float | None) -> Scales:
    """Each field counts at the size that the gauge gives it here. A row speaks of the fields of one group."""
    coupling, count, polygon = gauge.coupling, rows.equations.count, rows.polygon
    shrink, area = (square := _as_a_square(rows)) or 1, polygon.area * (square or 1)
    diameter = length_of(polygon) if square else polygon.diameter
    slopes, wavenumber = by_order(mix.reshape(count, -1, len(rows))), INNER_WAVENUMBER / diameter
    means = np.array([slopes[..., own].mean(axis=2) for own in rows.insides])
    sizes, k = gauge.sizes(means, wavenumber), gauge.conductivities(means)
    orders = coupling.ranks[:, None] + np.arange(3)
    magnitudes, energies, flows, groups = *np.empty((3, len(rows))), np.empty(len(rows), int)
    for equation, own in enumerate(rows.insides):
        below = ((coupling.orders[equation] + coupling.ranks).max() - orders).clip(0, 2)
        shares = (np.array(_shares(harm)) * [diameter / area**0.5, 0.5, 1])[below]
        total = np.tensordot(shares * np.outer(sizes, wavenumber ** np.arange(3)), slopes[..., own])
        magnitudes[own], groups[own] = _tamed(_positive(total), rows.measure[own], harm), coupling.row_groups[equation]
        energies[own], flows[own] = 1 / area, 1
    for block in rows.blocks:
        own, short = block.rows, RIM_WAVENUMBER / block.length / shrink
        terms = (sizes[:, None] * (short / wavenumber) ** coupling.ranks[:, None] * short ** np.arange(3))[
            ..., None
        ] * slopes[..., own]
        magnitudes[own] = _tamed(_positive(terms.sum(axis=(0, 1))), rows.measure[own], harm)
        groups[own], is_flux = (
            coupling.groups[terms.sum(axis=(1, 2)).argmax()],
            orders[terms.any(axis=2)].max(initial=0) > 0,
        )
        energies[own], flows[own] = (
            _on_a_segment(rows.measure[own], block.length, block.length, polygon.area, is_flux),
            is_flux,
        )
    channels = np.outer(1 / sizes, (wavenumber / 3) ** -_DERIVATIVES[: len(mix) // count]).ravel()
    weights = np.sqrt(k[groups] * energies * rows.measure) / magnitudes
    errors = sizes[:, None] * (coupling.groups[:, None] == groups)
    if harm is not None:
        errors *= gauge.softness(np.array([mix[:, own].mean(axis=1) for own in rows.insides]), sizes, wavenumber)[
            :, None
        ]
    floors = torch.from_numpy(np.outer(channels, magnitudes) / 10)
    return Scales(magnitudes, weights, flows * rows.measure, float(k.mean()), floors, errors)
