"""Where the error is too large, a piece gets a larger layer or is cut."""

from collections.abc import Callable

import numpy as np
import torch
from numpy.polynomial.legendre import legvander
from torch import Tensor

from tfi_cli.geometry.partition import Line
from tfi_cli.geometry.polygon import Polygon
from tfi_cli.geometry.quadrature import bilinear, gauss
from tfi_cli.jet import Order
from tfi_cli.precise.layout.grading import SNAP, cut_across, long_axis
from tfi_cli.precise.layout.strips import ACROSS
from tfi_cli.precise.pieces.patchwork import Patchwork
from tfi_cli.precise.pieces.piece import Piece
from tfi_cli.precise.refining.layers import boundary_layers, spots, straight_fronts
from tfi_cli.precise.sizes import HARMONIC
from tfi_cli.precise.solution import Pieces

FAR_OFF = 1e3  # an excess that is worth a search for peaks
FEW = 4  # pieces, whose halves can afford the harmonic level at once
HALVING = 1.7  # how many times more digits a piece is likely to have when it is halved


def roughness(polygon: Polygon, function: Callable[[Tensor], np.ndarray]) -> np.ndarray:
    """Along the first and the second side of a quadrilateral: the size of the higher Legendre coefficients."""
    t, weights = gauss(20)
    values = function(torch.tensor(bilinear(polygon.vertices, t, t).onto(polygon).points)).reshape(-1, len(t), len(t))
    transform = (legvander(2 * t - 1, len(t) - 1) * weights[:, None] * np.sqrt(2 * np.arange(len(t)) + 1)).T
    series = transform @ values @ transform.T
    return np.array([np.linalg.norm(series[:, 11:]), np.linalg.norm(series[:, :, 11:])]) + 1e-13 * np.abs(values).max()


def halve(work: Patchwork, cell: int, rough: np.ndarray) -> list[int]:
    """A quadrilateral, across each direction in which u is `rough`."""
    polygon, rough = work.partition.polygon(cell), np.nan_to_num(rough)
    if work.equations.problem.height:
        return _cut(work, cell, [(polygon.centre, ACROSS)])
    middles, spans = polygon.mapped(polygon.vertices + polygon.sides / 2)[0], polygon.lengths[:2] + polygon.lengths[2:]
    wanted = rough >= rough.max() / 6
    sides = np.flatnonzero(spans > spans.max() / 2.5 if wanted.all() and spans.max() < 8 * spans.min() else wanted)
    return _cut(work, cell, [(middles[side], middles[side + 2] - middles[side]) for side in sides])


def _cut(work: Patchwork, cell: int, lines: list[Line]) -> list[int]:
    cells, snap = [cell], 0 if work.equations.problem.height else SNAP
    for line in lines:
        cells = [half for whole in cells for half in work.partition.cut(whole, *line, snap) or [whole]]
    return cells


def _split(work: Patchwork, solution: Pieces, piece: Piece) -> list[int]:
    def values(points: Tensor) -> np.ndarray:
        return solution.within(piece.cell, points, Order.VALUE).numpy() / work.peaks[:, None, None]

    if len(piece.polygon) == 4:
        return halve(work, piece.cell, roughness(piece.polygon, values))
    return list(cut_across(work.partition, piece.cell, long_axis(piece.polygon)) or [piece.cell])


def _degree_needed(work: Patchwork, solution: Pieces, piece: Piece, error: float, excess: float) -> float:
    """A piece's correct digits, counted against the change of u in it, grow a little faster than its degree."""
    change = float((np.ptp(piece.samples(solution.weights[piece.cell]).numpy(), axis=1) / work.peaks[:, None]).max())
    digits = np.log10(max(change / max(error, 1e-200), 1.5))
    return float(
        work.recipe.size(work.levels[piece.cell]).degree * (1 + np.log10(max(2 * excess, 1.5)) / digits) ** 0.8
    )


def _foretold(work: Patchwork, piece: Piece) -> list[Line]:
    walls = bool(work.equations.problem.cells.walls)
    fronts = () if work.equations.problem.height else straight_fronts(piece)
    return [*(boundary_layers(piece, work.partition, walls) if work.gauge is None else ()), *fronts]


def _has_waves(piece: Piece) -> bool:
    """A small layer cannot follow even a wavelength or two, and so would tell nothing of a larger one."""
    assert piece.factor is not None
    own, _, _, laplacian = piece.factor.mix[:4, : piece.rows.inner]
    return piece.rows.equations.count == 1 and bool(
        (own * laplacian * piece.polygon.diameter**2 > 100 * laplacian**2).any()
    )


def refine(work: Patchwork, solution: Pieces, excesses: np.ndarray, allowed: float, relative: float) -> bool:
    """`excesses` are the errors of the pieces, over the one `allowed`. Whether anything could be refined."""
    # A piece whose error is far below the worst may owe it to its neighbours, the more so the worse those are.
    bar = min(max(0.3, excesses.max() / np.clip(3 / relative**0.5, 8, 300)), excesses.max())
    marked = {piece: excess for piece, excess in zip(work.pieces, excesses.tolist(), strict=True) if excess >= bar}
    recipe, before, to_halve = work.recipe, dict(work.levels), {}
    first, last = work.first_level, recipe.last_level(work.equations.harmonic)
    for piece, excess in marked.items():
        degree = _degree_needed(work, solution, piece, excess * allowed, excess)
        larger = range(work.levels[piece.cell] + 1, last + 1)
        if level := next((level for level in larger if recipe.size(level).degree >= degree), None):
            work.levels[piece.cell] = level
        elif len(cells := _cut(work, piece.cell, _foretold(work, piece))) > 1:
            work.levels |= dict.fromkeys(cells, first)
        elif work.equations.problem.height:
            to_halve[piece] = first
        elif last == HARMONIC and len(marked) <= FEW:
            to_halve[piece] = HARMONIC
        elif work.equations.count > 1:  # a round is dear, so halves must not fall behind their whole
            sizes = range(first, last - 1)
            to_halve[piece] = next((own for own in sizes if recipe.size(own).degree >= degree / HALVING), last - 1)
        else:  # halves that will be halved again need only show where
            scouting = degree > 1.5 * HALVING * recipe.size(first).degree and not _has_waves(piece)
            to_halve[piece] = min(first, 1) if scouting else first
    work.close_in_on([spot for piece in to_halve if marked[piece] > FAR_OFF for spot in spots(piece)])
    for piece, level in to_halve.items():
        if piece.cell in work.partition.cycles and piece.polygon.width > 1e3 * work.partition.tolerance:
            work.levels |= dict.fromkeys(set(_split(work, solution, piece)) - {piece.cell}, level)
    return work.levels != before
