"""A trial function at fixed points, evaluated again and again as its weights change."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor, nn

from tfi_cli.geometry.polygon import like
from tfi_cli.jet import Jet, Order, autograd_jet
from tfi_cli.trial import chebyshev
from tfi_cli.trial.expansion import Expansion, select
from tfi_cli.trial.functions import BLOCK, DistanceTrial, Trial
from tfi_cli.trial.networks import MLP, Tape

Rows = slice | Tensor
Piece = tuple[Rows, Tensor, Tensor, Tensor, Tensor]  # rows, and their inputs, mix, lift and offset
CACHED_NUMBERS = 2**17  # entries of a layer's stacked jets that stay in a CPU's cache


class Chunk(NamedTuple):
    """Some channels `u` (k, m) at the points `rows`, and two ways back to the weights from a cotangent (k, m).

    Use either before asking for the next chunk.
    """

    rows: Rows
    u: Tensor
    pull: Callable[[Tensor], object]
    """Adds the gradient of sum(cotangent * u) to `grad`; complete when the last chunk has been consumed."""
    jacobian: Callable[[Tensor], Tensor]
    """That gradient for each point alone, (m, weights): the network's, then the expansion's."""


class Fixed(NamedTuple):
    """The `channels` of g (k, M) and of the expansion's columns (k, M, len) at `points`, placed like the weights."""

    points: Tensor
    channels: list[int]
    offset: Tensor
    columns: Tensor


class Field(Protocol):
    def unresolved(self) -> float:
        """The last Chebyshev coefficients of the traces of N, relative to the largest."""

    def chunks(self, batch: Tensor | None) -> Iterator[Chunk]:
        """All points, or those with the indices `batch`."""


def _split(count: int, batch: Tensor | None, size: int) -> list[Rows]:
    total = count if batch is None else len(batch)
    size = -(-total // max(1, round(total / size)))
    return [slice(start, start + size) for start in range(0, count, size)] if batch is None else list(batch.split(size))


class LiteralField:
    """Any network, through nested autograd: 2n + 1 passes for each point."""

    def __init__(self, trial: Trial, fixed: Fixed) -> None:
        points, self.channels, self.offset, self.columns = fixed
        self.trial, self.points, self.order = trial, like(points, fixed.offset), Order.covering(self.channels)

    def unresolved(self) -> float:
        return 0.0

    def chunks(self, batch: Tensor | None) -> Iterator[Chunk]:
        for rows in _split(len(self.points), batch, 4 * BLOCK // len(self.trial.polygon)):
            with torch.enable_grad():
                u = autograd_jet(self.trial.network_part, self.points[rows], self.order).data[self.channels]
                u = u + self.offset[:, rows]
                if self.trial.expansion is not None:
                    u = u + self.columns[:, rows] @ self.trial.expansion.coefficients
            yield Chunk(rows, u.detach(), partial(self._pull, u), partial(self._jacobian, u))

    def _weights(self) -> list[Tensor]:
        return [weight for weight in self.trial.parameters() if weight.requires_grad]

    def _pull(self, u: Tensor, cotangent: Tensor) -> None:
        u.backward(cotangent, inputs=self._weights())

    def _jacobian(self, u: Tensor, cotangent: Tensor) -> Tensor:
        seeds = cotangent * torch.eye(u.shape[1], dtype=u.dtype, device=u.device)[:, None]
        rows = [
            torch.autograd.grad(u, self._weights(), seed, retain_graph=True, materialize_grads=True) for seed in seeds
        ]
        return torch.stack([torch.cat([block.flatten() for block in row]) for row in rows])


def linear_part(
    trial: Trial, expansion: Expansion | None, points: Tensor, channels: list[int], weights: Tensor
) -> Fixed:
    """`expansion` is the trial's own, still in float64 on the host, where all that is constant is computed."""
    offsets, columns = [], []
    for block in points.split(BLOCK // len(trial.polygon)):
        blend = trial.lifting.at(block, Order.covering(channels))
        offsets.append(trial.interpolant.jet(blend).data[channels])
        empty = block.new_zeros(len(channels), 0, len(block))
        columns.append(empty if expansion is None else expansion.lifted_columns(blend, select(channels, block)))
    offset, matrix = torch.cat(offsets, dim=1), torch.cat(columns, dim=2).mT.contiguous()
    return Fixed(points, channels, like(offset, weights), like(matrix, weights))


def _rim(trial: Trial, edges: tuple[int, ...], nodes: int, order: Order) -> tuple[Tensor, Tensor, np.ndarray]:
    """Where the traces of N are sampled.

    Returns the input jets (channels, inputs, samples), in which d/dx stands for d/dt; a mask (channels, samples) of the
    channel that is read at each; and the matrix from one edge's readings to its Chebyshev coefficients.
    """
    t, series, read = chebyshev.nodes(nodes), chebyshev.transform(nodes), [0] * nodes
    if order > Order.GRADIENT:
        t, series, read = torch.cat([t[[0, -1]], t]), chebyshev.from_curvature(nodes), [0, 0] + [3] * nodes
    empty = t.new_zeros(order, len(trial.inputs) + len(trial.setting), 0)
    jets = torch.cat([empty, *(trial.inputs_on(edge, t, order).data for edge in edges)], dim=2)
    return jets, torch.eye(order, dtype=t.dtype)[:, read * len(edges)], series


class FastField:
    """Our own networks, at the cost of one pass for each point.

    lambda, g and the corner functions are computed once. Derivatives are pushed forward as jets. L[N] needs N only on
    the edges, so it is a constant matrix times samples of N at `nodes` Chebyshev points on each. These samples ride
    along with the first chunk.
    """

    def __init__(self, trial: Trial, fixed: Fixed, nodes: int, widest: Order | None = None) -> None:
        """Fields that are given the same `widest` order have the same chunks."""
        assert isinstance(trial.network, MLP)
        self.network, self.expansion = trial.network, trial.expansion
        points, channels, self.offset, self.columns = fixed
        order, weights = Order.covering(channels), fixed.offset
        edges = () if isinstance(trial, DistanceTrial) else trial.lifting.edges
        rim, read, series = _rim(trial, edges, nodes, order)
        self.rim, self.read, self.series = like(rim, weights), like(read, weights), like(series, weights)
        self.lift = weights.new_empty(len(points), len(channels), rim.shape[2])
        inputs, size = [], BLOCK // len(trial.polygon)
        for block, lift in zip(points.split(size), self.lift.split(size), strict=True):
            blend = trial.lifting.at(block, order)
            inputs.append(trial.inputs_at(blend).data)
            for i, edge in enumerate(edges):
                matrix = blend.matrix(edge, len(series), select(channels, block)).permute(2, 0, 1)
                lift[..., i * len(series) : (i + 1) * len(series)] = matrix @ like(-trial.scale * series, block)
        self.inputs = like(torch.cat(inputs, dim=2), weights)
        # u gets (k, channels) times the jets of N: a selection, or for each point the product rule with phi.
        mix = select(channels, points)
        if isinstance(trial, DistanceTrial):
            units = Jet(torch.eye(order, dtype=points.dtype)[..., None])
            mix = (trial.distance(points, order)[None] * units).data[channels]
        self.mix = like(trial.scale * mix, weights)
        self.size = CACHED_NUMBERS // ((widest or order) * self.network.width) + 64 if weights.is_cpu else 2**16
        self.whole = self._pieces(None)

    def _pieces(self, batch: Tensor | None) -> list[Piece]:
        pieces: list[Piece] = []
        for rows in _split(self.inputs.shape[2], batch, self.size):
            inputs = self.inputs[..., rows] if pieces else torch.cat([self.inputs[..., rows], self.rim], dim=2)
            pieces.append((rows, inputs.contiguous(), self.mix[..., rows], self.lift[rows], self.offset[:, rows]))
        return pieces

    def unresolved(self) -> float:
        if not self.rim.numel():
            return 0.0
        traces = (self.network.push(self.rim)[0] * self.read).sum(0)
        series = (traces.view(-1, len(self.series)) @ self.series.T).abs()
        return float(series[:, -3:].max() / series.max().clamp(min=0.1))

    def chunks(self, batch: Tensor | None) -> Iterator[Chunk]:
        network, expansion = self.network, self.expansion
        to_rim = self.read.new_zeros(self.read.shape[1])
        held: list[tuple[Tape, Tensor]] = []
        rim_jacobian = cache(lambda: network.jacobian(network.push(self.rim)[1], self.read))

        def pull(cotangent: Tensor) -> None:
            to_rim.addmv_(lift.flatten(0, 1).T, cotangent.T.flatten())
            to_network = (mix * cotangent[:, None]).sum(0)
            if held:
                network.pull(tape, to_network)
            else:  # the first chunk waits until the rim has heard from all the others
                held.append((tape, to_network))
            if expansion is not None and expansion.coefficients.grad is not None:
                expansion.coefficients.grad += torch.tensordot(cotangent, self.columns[:, rows])

        def jacobian(cotangent: Tensor) -> Tensor:
            to_network = nn.functional.pad((mix * cotangent[:, None]).sum(0), (0, output.shape[1] - len(lift)))
            block = network.jacobian(tape, to_network)[: len(lift)]
            if len(to_rim):
                block.addmm_((cotangent.T[..., None] * lift).sum(1), rim_jacobian())
            return torch.cat([block, (cotangent[..., None] * self.columns[:, rows]).sum(0)], dim=1)

        for i, (rows, inputs, mix, lift, offset) in enumerate(self.whole if batch is None else self._pieces(batch)):
            output, tape = network.push(inputs)
            if i == 0:
                traces = (output[:, len(lift) :] * self.read).sum(0)
            u = (mix * output[:, : len(lift)]).sum(1).add_(offset).add_((lift @ traces).T)
            if expansion is not None:
                u += self.columns[:, rows] @ expansion.coefficients
            yield Chunk(rows, u, pull, jacobian)
        for first_tape, to_network in held:
            network.pull(first_tape, torch.cat([to_network, self.read * to_rim], dim=1))
