"""What a problem's data ask of a state, before any step is taken."""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from tfi_cli.jet import Order
from tfi_cli.precise.pieces.patchwork import Patchwork
from tfi_cli.precise.pieces.rows import Rows
from tfi_cli.precise.solving.newton import EXACT
from tfi_cli.precise.stepping.radau import radau
from tfi_cli.precise.stepping.trail import Trail
from tfi_cli.problem.instants import Pulses

SAMPLED = 12  # stretches of the span, besides those that switches and pulses make
MOST_SAMPLES = 400


def _at_rest(rows: Rows, state: Trail, times: Tensor, middles: Tensor) -> tuple[Tensor, Tensor]:
    """The stacked values of a state that does not move, with no slopes, and its numbers at these times."""
    staging, values = state.staging, state.on(rows, Order.VALUE)[:, 0, :1].expand(-1, len(times), -1)
    numbers = staging.numbers_by_row(
        staging.numbers(0, 0, 1 / staging.time.span), times, [values, 0 * values, 0 * values]
    )
    numbers[1] = middles[:, None]
    jets = values.new_zeros(len(values), rows.equations.order, *values.shape[1:])
    jets[:, 0] = values
    return jets.flatten(0, 1), numbers


def likely_sizes(work: Patchwork, state: Trail, instants: list[float], pulses: Pulses) -> np.ndarray:
    """Of each field, from the mean size of all that drives it. A solution that starts from rest has none of its own."""
    span, nodes, ends = instants[-1] - instants[0], np.append(0, radau(3).nodes), [instants[0]]
    for _, last in pairwise(instants):
        while ends[-1] < last - 1e-12 * span and len(ends) < MOST_SAMPLES:
            ends.append(ends[-1] + pulses.longest(ends[-1], min(span / SAMPLED, last - ends[-1]), nodes))
    lengths = torch.tensor(ends, dtype=torch.float64).diff()
    middles, jets, mixes, loads = torch.tensor(ends[1:], dtype=torch.float64) - lengths / 2, [], [], []
    for piece in work.pieces:
        own, numbers = _at_rest(piece.rows, state, middles, middles)
        residuals = piece.rows.residuals(own, numbers).nan_to_num(0, 0, 0)
        loads.append((residuals.abs().T @ lengths / span)[:, None])
        jets.append(own[:, 0])
        mixes.append(piece.rows.linearise(own[:, 0], numbers[:, 0]).mix)
    responses = zip(work.pieces, work.operator(jets, mixes, EXACT).solve(loads), strict=True)
    return (
        torch.stack([piece.samples(own).abs().amax(dim=(1, 2)) for piece, own in responses])
        .amax(0)
        .nan_to_num(0, 0, 0)
        .numpy()
    )


def disagreement(work: Patchwork, state: Trail, t: float, middle: float) -> np.ndarray:
    """For each field, how far a state is from the values that the edges prescribe just after t."""
    found, times = np.zeros(work.equations.count), torch.tensor([[t], [middle]], dtype=torch.float64)
    for rows in (piece.rows for piece in work.pieces if any(block.kind == "edge" for block in piece.rows.blocks)):
        jets, numbers = _at_rest(rows, state, *times)
        linearised = rows.linearise(jets[:, 0], numbers[:, 0])
        for form, own, _ in rows.terms[len(found) :]:
            if form.channels == [0] and own.start < len(rows) - len(rows.signs):
                misses = linearised.residuals[own] / linearised.mix[form.places(work.equations.order)[0], own]
                found[form.fields[0]] = max(found[form.fields[0]], float(misses.abs().nan_to_num(0, 0, 0).max()))
    return found
