"""Why a network may fail however long it is trained."""

from collections.abc import Iterator
from copy import deepcopy

import torch
from torch import nn

from tfi_cli.jet import Order, autograd_derivatives
from tfi_cli.trial.networks import MLP, Siren

OVERFITTED = 100.0  # times the loss on the training points, which that on others may be


def faults_of(network: nn.Module, inputs: int, needs_curvature: bool) -> Iterator[str]:
    if type(network) in (MLP, Siren):
        return
    generator = torch.Generator().manual_seed(0)
    points, others = torch.rand(2, 32, inputs, dtype=torch.float64, generator=generator)

    def outputs(rows: torch.Tensor) -> torch.Tensor:
        with torch.random.fork_rng(devices=[]):  # so that dropout repeats itself
            return deepcopy(network).train()(rows).flatten()

    alone, beside = outputs(points)[:16], outputs(torch.cat([points[:16], 3 * others[16:]]))[:16]
    if not torch.allclose(alone, beside, 1e-9, 1e-12):
        yield (
            "The network mixes the points of a batch, as BatchNorm and attention over points do, so its derivatives "
            "are wrong and its value at one point depends on the others. Remove those layers."
        )
    elif needs_curvature:
        t = torch.zeros(len(points), dtype=torch.float64)
        if not autograd_derivatives(lambda s: outputs(points + s[:, None] * others), t, Order.LAPLACIAN)[2].any():
            yield (
                "The network has no second derivative, as with ReLU, so the loss cannot see its kinks. "
                "Use a smooth activation, such as tanh, sin, silu, gelu or softplus."
            )


def overfitting(loss: float, held_out: float | None) -> str | None:
    if held_out is None or not held_out > OVERFITTED * loss >= 0:
        return None
    return (
        f"The network has overfitted its points: the loss is {loss:.1e} on them and {held_out:.1e} on others. "
        "Raise sampler.points, or use a smaller network."
    )
