"""The value of a formula at a point, which must be the same from every side."""

from collections.abc import Sequence

import numpy as np
from sympy import Expr

from tfi_cli.answers.extremes import Approaches
from tfi_cli.answers.patches import Layout, Patches, Stretch
from tfi_cli.answers.reading import Point, Reading
from tfi_cli.answers.sampling import Field, Sampler, doubts
from tfi_cli.geometry.polygon import cross

NEARLY_INSIDE = 1e-6  # in diameters: a point of the boundary comes with rounded coordinates


def rays_from(point: np.ndarray, layout: Layout, place: str) -> Patches:
    """Patches that leave the point into each part of the place that touches it."""
    reach, owners = 4 * layout.partition.tolerance, []
    if layout.are_singular(point[None])[0]:
        patches = layout.patches(place)
        if (touching := np.hypot(*(patches.tips - point).T) <= 2 * reach).any():
            return patches[touching]
    if is_area := layout.is_area(place):
        polygons = map(layout.partition.polygon, layout.cells(place))
        holders = [polygon for polygon in polygons if polygon.depths(point[None]).min() >= -reach]
        owners = [Stretch(point, own.centre, own, -1, own.straight is not own) for own in holders]
    for stretch in [] if is_area else layout.stretches(place):
        if (
            stretch.follows
            and stretch.polygon.depths(point[None]).min() < -NEARLY_INSIDE * layout.member.domain.diameter
        ):
            continue
        (start, end), flat = stretch.flat, stretch._replace(start=point).flat[0]
        side, offset = end - start, flat - start
        length = np.hypot(*side)
        beside = abs(cross(side, offset)) <= NEARLY_INSIDE * layout.member.domain.diameter * length
        owners += [stretch] * bool(beside and -reach <= offset @ side / length <= length + reach)
    starts = [owner._replace(start=point).flat[0] for owner in owners]
    ends = [owner.flat[1] if is_area else owner.flat.mean(axis=0) for owner in owners]
    corners = np.reshape([(start, end, end) for start, end in zip(starts, ends, strict=True)], (-1, 3, 2))
    return layout.patches_of(corners, owners, not is_area)


def value_at(formula: Expr, fields: Sequence[Field], place: str, point: Point) -> Reading:
    moved = fields[0].member.domain.brought_inside(np.array([point]), NEARLY_INSIDE)[0]
    if np.isnan(moved).any() or not len(patches := rays_from(moved, fields[0].layout(formula), place)):
        return Reading.faulty("has the point {}, which is not in its place", point)
    sampler = Sampler(formula, fields, patches)
    near = sampler(np.arange(len(patches))[:, None], np.linspace(0, 0.2, 5), np.zeros(1))
    values, errors = near[0, :, 0], doubts(near).max(axis=1)
    if patches.layers.any():
        _, values, errors = Approaches.of(sampler, 3)
    if np.isinf(values).any():
        return Reading.faulty("is infinite at {}", point, float(values[np.isinf(values)][0]))
    if np.isnan(values).any():
        return Reading.faulty("has a formula that is not a number at {}", point)
    noise = (1e-9 if len(fields) > 1 else 1e-3) * np.abs(near[0][np.isfinite(near[0])]).max(initial=0)
    if (spread := np.ptp(values)) > 10 * errors.max() + noise:
        fault = f"jumps at {{}}, from {values.min():.6g} to {values.max():.6g}. Move the point, or name its side"
        return Reading.faulty(fault, point)
    return Reading(float(np.median(values)), float(errors.max() + spread + 4e-16 * np.abs(values).max()))
