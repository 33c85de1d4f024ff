"""A trial function with one of our own networks at many points, for one pass of the network at each."""

import torch
from torch import Tensor

from tfi_cli.geometry.polygon import like
from tfi_cli.jet import Jet, Order
from tfi_cli.trial import chebyshev
from tfi_cli.trial.functions import BLOCK, DistanceTrial, Trial
from tfi_cli.trial.lifting import Blend
from tfi_cli.trial.networks import MLP, Siren

MANY_POINTS = 2048  # fewer do not repay the search for the series
NODE_COUNTS = (33, 65, 129, 257)
CACHED_NUMBERS = 2**17  # entries of a layer's stacked jets that stay in a CPU's cache


def _trace_series(trial: Trial, edge: int, points: Tensor) -> Tensor | None:
    """The Chebyshev coefficients of N on an edge, down to round-off; None if the most nodes do not reach that."""
    for count in NODE_COUNTS:
        values = trial.output(trial.inputs_on(edge, like(chebyshev.nodes(count), points)))
        series = like(chebyshev.transform(count), points) @ values
        noise = 2 * torch.finfo(points.dtype).eps * max(float(values.abs().max()), abs(trial.scale))
        if series[-4:].abs().max() <= noise:
            significant = (series.abs() > noise).nonzero()
            return series[: int(significant.max()) + 2 if len(significant) else 2]
    return None


def _trace(series: Tensor, t: Tensor, order: Order) -> list[Tensor]:
    """A series and, if the order needs it, its slope. Without autograd, the recurrence can write in place."""
    basis, twice = t.new_empty(len(series), *t.shape), 4 * t - 2
    basis[0], basis[1], rows = 1, twice / 2, basis.unbind()
    for before, last, row in zip(rows, rows[1:], rows[2:], strict=False):
        torch.mul(twice, last, out=row).sub_(before)
    wanted = [series, like(chebyshev.derivative(len(series)), t) @ series] if order > Order.VALUE else [series]
    return list(torch.tensordot(torch.stack(wanted), basis, 1))


def _network_part(trial: Trial, blend: Blend, series: dict[int, Tensor]) -> Jet:
    network, points = trial.network, blend.points
    assert isinstance(network, MLP)
    chunks = trial.inputs_at(blend).data.split(CACHED_NUMBERS // (blend.order * network.width) + 64, dim=2)
    output = Jet(torch.cat([network.push(chunk)[0] for chunk in chunks], dim=1)) * trial.scale
    if isinstance(trial, DistanceTrial):
        return trial.distance(points, blend.order) * output
    part = output - blend.lift(lambda edge, t: _trace(series[edge], t, blend.order))
    # On a Dirichlet edge the literal formula is N - N, so the rounding of the series must not show there.
    part.value.masked_fill_(blend.on_edges(), 0)
    return part


@torch.no_grad()
def bulk_jet(trial: Trial, points: Tensor, order: Order) -> Jet:
    """`trial.jet`, which takes 2n + 1 passes and autograd, and serves wherever this way does not.

    Derivatives are pushed forward, and L sees the traces of N as Chebyshev series. Their second derivatives would
    magnify the rounding too much, so this way ends at the gradient.
    """
    if len(points) < MANY_POINTS or order > Order.GRADIENT or type(trial.network) not in (MLP, Siren):
        return trial.jet(points, order)
    series = {}
    for edge in () if isinstance(trial, DistanceTrial) else trial.lifting.edges:
        if (found := _trace_series(trial, edge, points)) is None:
            return trial.jet(points, order)
        series[edge] = found
    blends = (trial.lifting.at(block, order) for block in points.split(BLOCK // len(trial.polygon)))
    return Jet(torch.cat([(trial.linear_part(b) + _network_part(trial, b, series)).data for b in blends], dim=1))
