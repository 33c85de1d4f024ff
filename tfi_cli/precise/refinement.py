"""Where the error is too large, a piece gets a larger layer or is cut."""

import numpy as np
import torch
from numpy.polynomial.legendre import legvander

from tfi_cli.geometry.quadrature import bilinear, gauss
from tfi_cli.jet import Order
from tfi_cli.precise.grading import SNAP, cut_across, long_axis
from tfi_cli.precise.patchwork import Patchwork
from tfi_cli.precise.solution import Pieces

SPREAD = 200  # a piece whose error is this much below the worst may owe it to its neighbours, and waits
NEXT_LEVEL = 300  # what a larger layer can be hoped to gain


def _roughness(solution: Pieces, cell: int) -> np.ndarray:
    """Of u along the first and the second side of a quadrilateral: the size of its higher Legendre coefficients."""
    t, weights = gauss(20)
    points = torch.tensor(bilinear(solution.partition.polygon(cell).vertices, t, t).points)
    values = solution.within(cell, points, Order.VALUE)[0].view(-1, len(t), len(t)).numpy()
    transform = (legvander(2 * t - 1, len(t) - 1) * weights[:, None] * np.sqrt(2 * np.arange(len(t)) + 1)).T
    series = transform @ values @ transform.T
    return np.array([np.linalg.norm(series[:, 11:]), np.linalg.norm(series[:, :, 11:])]) + 1e-13 * np.abs(values).max()


def _split(work: Patchwork, solution: Pieces, cell: int) -> list[int]:
    partition = work.partition
    polygon = partition.polygon(cell)
    if polygon.width < 1e3 * partition.tolerance:
        return [cell]
    if len(polygon) != 4:
        return list(cut_across(partition, cell, long_axis(polygon)) or [cell])
    roughness, middles = np.nan_to_num(_roughness(solution, cell)), polygon.vertices + polygon.sides / 2
    spans = polygon.lengths[:2] + polygon.lengths[2:]
    wanted = roughness >= roughness.max() / 10
    cells = [cell]
    for side in np.flatnonzero(wanted & (spans > spans.max() / 2.5) if wanted.all() else wanted).tolist():
        line = middles[side], middles[side + 2] - middles[side]
        cells = [half for whole in cells for half in partition.cut(whole, *line, SNAP) or [whole]]
    return cells


def refine(work: Patchwork, solution: Pieces, excesses: np.ndarray) -> bool:
    """`excesses` are the errors of the pieces, over what they may be. Whether anything could be refined."""
    changed, bar = False, min(max(0.5, excesses.max() / SPREAD), excesses.max())
    for piece, excess in zip(work.pieces, excesses.tolist(), strict=True):
        if excess < bar:
            continue
        level = work.levels[piece.cell]
        if excess < NEXT_LEVEL and level < work.recipe.last_level:
            work.levels[piece.cell], changed = level + 1, True
        elif len(cells := _split(work, solution, piece.cell)) > 1:
            work.levels |= dict.fromkeys(cells, min(level, max(work.recipe.first_level(1), 2)))
            changed = True
    return changed
