"""What a solution leaves of its equations on fresh points, and the error that this is likely to cause."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tfi_cli.precise.pieces.crew import on_each
from tfi_cli.precise.pieces.operator import Operator
from tfi_cli.precise.pieces.patchwork import Patchwork
from tfi_cli.precise.pieces.piece import Piece
from tfi_cli.precise.pieces.rows import Block, Rows
from tfi_cli.precise.pieces.scales import Scales

Numbers = Tensor | Callable[[Rows, Tensor], Tensor]
SAFETY = 3.0  # the lift can triple a mismatch


class Residuals(NamedTuple):
    """Of K functions. `errors` (pieces, fields, K) are local, and the fields lie between `lows` and `highs` there.

    `leaks` (pieces, K) are the sources that the residuals amount to, which act from afar. `works` are the residuals
    times u: the size of that on each segment, and its share of the sum over the insides. `means` are those of the first
    function's residuals, on each piece for each equation and each block.
    """

    errors: np.ndarray
    lows: np.ndarray
    highs: np.ndarray
    leaks: np.ndarray
    works: np.ndarray
    means: list[np.ndarray]
    loss: float

    @property
    def peaks(self) -> np.ndarray:
        """(K,), of the first field."""
        return np.asarray(np.maximum(self.highs, -self.lows)[:, 0].max(axis=0))


class _Side(NamedTuple):
    """One piece's view of a block, which is `span` long for that piece's size. Times `partner`, it is a work."""

    piece: int
    residuals: np.ndarray
    magnitudes: np.ndarray
    flows: np.ndarray
    measure: np.ndarray
    partner: np.ndarray
    span: float
    sizes: np.ndarray
    place: int  # among the piece's means


def _add(found: Residuals, block: Block, sides: list[_Side]) -> None:
    own, other = sides[0], sides[-1]
    residuals, magnitudes = own.residuals, own.magnitudes
    if other is not own:
        residuals = residuals + (1 if block.kind == "flux" else -1) * other.residuals
        magnitudes = magnitudes + other.magnitudes if block.kind == "flux" else magnitudes
    if fixes_value := not own.flows.any():
        errors, weights = np.abs(residuals / own.magnitudes).max(axis=1), own.measure
    else:  # a flux may be infinite at a node, which has no length
        residuals, weights = np.where(own.measure > 0, residuals, 0), own.flows
        errors = 2 * np.abs(residuals / magnitudes) @ own.measure / block.length
    work = np.abs(np.where(own.measure > 0, residuals * own.partner, 0) @ weights)
    found.means[own.piece][own.place] = np.where(own.measure > 0, residuals[0], 0) @ own.measure / own.measure.sum()
    for side in sides:
        # Of two neighbours, the one that has less of itself on the cut sees it more sharply.
        blame = min(side.span / max(own.span, other.span) * 1.5, 1) ** 6
        found.errors[side.piece] = np.maximum(found.errors[side.piece], blame * side.sizes[:, None] * errors)
        found.leaks[side.piece] += 0 if fixes_value else residuals @ weights / len(sides)
        found.works[side.piece] += work / len(sides)


def _harm(work: Patchwork, piece: Piece, stiffnesses: dict[int, float]) -> float:
    """The error for a residual of 1 inside a piece. What a fit leaves is rougher than the magnitudes suppose.

    Along a thin piece it does more harm, unless a value or a stiff neighbour holds the piece from the side.
    """
    partition, slenderness = work.partition, piece.polygon.diameter / piece.polygon.width
    if work.equations.problem.height:
        return 0.45
    if work.gauge is not None:
        return 0.45 * max(1, slenderness / 9) ** 0.5
    held = sum(
        block.length
        for block in piece.rows.blocks
        if (block.kind == "edge" and partition.edges[block.segment] in work.equations.problem.dirichlet)
        or (
            block.kind == "value"
            and stiffnesses[partition.owner[partition.opposite(block.segment)]]
            > stiffnesses[piece.cell] * slenderness / 30
        )
    )
    return 0.45 * (min(1, 9 / slenderness) if held > 0.9 * piece.polygon.diameter else max(1, slenderness / 9)) ** 0.5


class _Sample(NamedTuple):
    """K functions on one piece's fresh `rows`: their `residuals` (K, P), the first field `u` and its `flux` (K, P), and
    the `lows` and `highs` (fields, K).
    """

    rows: Rows
    scales: Scales
    residuals: np.ndarray
    u: np.ndarray
    flux: np.ndarray
    lows: np.ndarray
    highs: np.ndarray


def _sample(work: Patchwork, numbers: Numbers, piece: Piece, weights: Tensor, harm: float) -> _Sample:
    equations, strength = work.equations, 1.0 if work.strength is None else work.strength
    rows = piece.fresh(work.partition, work.numbers, {*work.vertices.jumps, *equations.problem.cells.wells})
    jets = piece.basis.jets(rows.points, equations.order, weights, rows.slips)
    residuals = rows.linearise(
        jets, numbers if isinstance(numbers, Tensor) else numbers(rows, jets), strength
    ).residuals
    scales = piece.fresh_scales(rows, jets[:, 0], work.numbers, work.gauge, harm)
    flux = scales.k * (jets[1:3] * rows.place[6:, None]).sum(0).numpy()
    counted = slice(rows.inner if equations.count > 1 else None)  # a pressure may have a pole at a vertex
    values = jets[:: equations.order, :, counted].numpy()
    return _Sample(
        rows, scales, residuals.numpy(), jets[0].numpy().copy(), flux, values.min(axis=2), values.max(axis=2)
    )


def _sides(i: int, piece: Piece, sample: _Sample) -> Iterator[tuple[Block, _Side]]:
    rows, scales = sample.rows, sample.scales
    places = {(block.segment, block.key[2]): j for j, block in enumerate(piece.rows.blocks, rows.equations.count)}
    for block in rows.blocks:
        own, span = block.rows, np.hypot(*piece.polygon.rounding @ np.subtract(*block.ends))
        partner = (sample.u if scales.flows[own].any() else sample.flux)[:, own]
        parts = sample.residuals[:, own], scales.magnitudes[own], scales.flows[own], rows.measure[own], partner
        yield block, _Side(i, *parts, span, scales.sizes[:, own.start], places[block.segment, block.key[2]])


def _add_inside(found: Residuals, i: int, sample: _Sample) -> None:
    rows, scales, residuals, *_ = sample
    found.means.append(np.zeros(rows.equations.count + len(rows.blocks)))
    for j, part in enumerate(rows.insides):
        squares = (residuals[:, part] / scales.magnitudes[part]) ** 2 @ rows.measure[part] / rows.polygon.area
        found.errors[i] = np.maximum(found.errors[i], scales.sizes[:, part.start, None] * np.sqrt(squares))
        found.means[i][j] = residuals[0, part] @ rows.measure[part] / rows.polygon.area
    found.leaks[i] += residuals[:, : rows.inner] @ scales.flows[: rows.inner]
    found.lows[i], found.highs[i] = sample.lows, sample.highs


def fresh_residuals(work: Patchwork, weights: list[Tensor], numbers: Numbers) -> Residuals:
    """`numbers` (n, K, 1) are those of each function. In time they also differ from row to row."""
    shape, loss = (len(work.pieces), weights[0].shape[1]), 0.0
    errors, lows, highs = np.zeros((3, shape[0], work.equations.count, shape[1]))
    found, inner_work = Residuals(errors, lows, highs, np.zeros(shape), np.zeros(shape), [], 0.0), np.zeros(shape[1])
    waiting: dict[tuple[int, int, int], _Side] = {}
    stiffnesses = {p.cell: p.factor.scales.k * p.polygon.width for p in work.pieces if p.factor}
    harms = [_harm(work, piece, stiffnesses) for piece in work.pieces]
    for i, sample in enumerate(on_each(partial(_sample, work, numbers), work.pieces, weights, harms)):
        _add_inside(found, i, sample)
        inner = slice(sample.rows.inner)
        inner_work += (sample.residuals * sample.u)[:, inner] @ sample.scales.flows[inner]
        loss += float(sample.residuals[0, inner] ** 2 @ sample.rows.measure[inner])
        for block, side in _sides(i, work.pieces[i], sample):
            if block.kind == "edge":
                _add(found, block, [side])
            elif (other := waiting.pop(block.key, None)) is None:
                waiting[block.key] = side
            else:
                _add(found, block, [side, other])
    found.works[:] += np.abs(inner_work) * errors[:, 0] / errors[:, 0].sum(axis=0).clip(1e-300)
    return found._replace(loss=loss / work.equations.problem.domain.area)


def pollution(work: Patchwork, operator: Operator, leaks: np.ndarray) -> float:
    """The largest response to these sources, one for each piece.

    Their signs are only as good as the fresh points, so they also count a little if all alike, or such as make waves.
    """
    loads, signs = [], np.random.default_rng(0).choice([-1.0, 1.0], len(leaks))
    for piece, factor, leak, sign in zip(work.pieces, operator.factors, leaks, signs, strict=True):
        inner, load = piece.rows.inner, np.zeros((len(piece.rows), 3))
        tilt = (piece.rows.points[:inner].numpy() - piece.polygon.centre) @ piece.polygon.rounding @ [1.2, 0.7]
        load[:inner] = (
            leak
            / factor.scales.flows[:inner].sum()
            * np.stack([np.ones(inner), np.full(inner, np.sign(leak) / 4), (sign + tilt) / 2], axis=1)
        )
        loads.append(torch.from_numpy(load))
    return max(
        float(piece.samples(own).abs().max()) for piece, own in zip(work.pieces, operator.solve(loads), strict=True)
    )


def _is_definite(work: Patchwork, operator: Operator) -> bool:
    """Whether the rows are elliptic, every term in u draws it back, and some term does so."""
    held = work.equations.problem.floating
    for piece, factor in zip(work.pieces, operator.factors, strict=True):
        rows, (own, by_x, by_y, laplacian, xx, xy) = (
            piece.rows,
            np.pad(factor.mix.numpy(), [(0, 6 - len(factor.mix)), (0, 0)]),
        )
        inner, edges = slice(0, rows.inner), slice(rows.inner, len(rows) - len(rows.signs))
        n_x, n_y = rows.place[6:, edges].numpy()
        pulls = np.concatenate([-own[inner] * laplacian[inner], own[edges] * (n_x * by_x[edges] + n_y * by_y[edges])])
        if (pulls < 0).any() or ((laplacian + xx) * laplacian <= xy**2 / 4)[inner].any():
            return False
        held |= bool(own[: edges.stop].any())
    return held


def amplification(work: Patchwork, operator: Operator) -> float:
    """How large a function can be whose residuals are of size 1. It has no bound if the equation is singular.

    With a maximum principle it is never that, and the `pollution` tells all.
    """
    if work.equations.problem.time or (work.gauge is None and _is_definite(work, operator)):
        return 1.0
    pairs = zip(work.pieces, operator.factors, operator.weakest(), strict=True)
    return max(
        float((piece.samples(own).abs().amax(dim=(1, 2)).numpy() / f.scales.sizes.max(axis=1)).max()) * f.scales.k**0.5
        for piece, f, own in pairs
    )
