"""A solution along a line."""

import numpy as np
import sympy

from tfi_cli.answers.sampling import Field
from tfi_cli.jet import Order

POINTS = 201


def profile(field: Field, line: str) -> list[np.ndarray]:
    """Rows (distance, x, y, u, u_x, u_y, ...), in a block for each part of the line that lies in one material.

    They are evenly spaced, with one more at each end of a block. At a singular point the gradient is NaN.
    """
    layout, member = field.layout(sympy.S.One), field.member
    (start, end), reach = np.array(member.lines[line], dtype=float), 4 * member.domain.tolerance
    length = np.hypot(*(end - start))
    if not (stretches := layout.stretches(line)):
        return []
    patches = layout.patches_of(np.array([(a, b, b) for a, b, *_ in stretches]), stretches, with_normals=True)
    spans = np.array([[np.hypot(*(point - start)) for point in stretch[:2]] for stretch in stretches])
    joints = patches.apexes[1:]
    broken = (spans[1:, 0] - spans[:-1, 1] > reach) | member.cells.are_on_walls(joints, reach)

    blocks, even = [], np.linspace(0, length, POINTS)
    for own in np.split(np.arange(len(stretches)), np.flatnonzero(broken) + 1):
        first, last = spans[own[0], 0], spans[own[-1], 1]
        distances = np.concatenate([[first], even[(even > first + reach) & (even < last - reach)], [last]])
        which = own[np.searchsorted(spans[own[1:], 0], distances)]
        points = start + distances[:, None] * (end - start) / length
        inside = points + patches.nudges[which, None] * (patches.anchors[which] - points)
        jets = np.array([field.jets(points, inside, Order.GRADIENT, j).numpy() for j in range(len(member.fields))])
        jets[:, 1:, layout.have_no_gradient(points)] = np.nan
        blocks.append(np.column_stack([distances, points, *jets.transpose(0, 2, 1)]))
    return blocks
