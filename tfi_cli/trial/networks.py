"""Deep networks that push jets forward and pull gradients back by hand."""

from collections.abc import Iterator
from itertools import pairwise
from math import sqrt
from typing import Annotated, NamedTuple

import torch
from torch import Tensor, nn

from tfi_cli.errors import Positive, Range
from tfi_cli.jet import Order, cross_terms

Width = Annotated[int, Range(1, 2048)]
Depth = Annotated[int, Range(1, 32)]


class Hidden(NamedTuple):
    """What the backward pass needs of a hidden layer s(z)."""

    inputs: Tensor
    z: Tensor
    value: Tensor  # s
    slope: Tensor  # s'
    bend: Tensor | None  # s'' / curvature
    cross: Tensor | None  # cross_terms(z, z)


class Tape(NamedTuple):
    hidden: list[Hidden]
    features: Tensor  # what the output layer saw


class MLP(nn.Module):
    """The paper's tanh network, (M, inputs) -> (M,), with Glorot weights.

    Stacked jets have shape (channels, features, M). A linear layer acts on all channels alike, and an activation s
    turns z into (s, s' z_x, s' z_y, s' lap z + s'' |grad z|^2).
    """

    curvature = -2.0

    def __init__(self, inputs: int, width: Width = 20, depth: Depth = 2) -> None:
        super().__init__()
        sizes = [inputs, *[width] * depth, 1]
        self.linear = [nn.Linear(a, b, dtype=torch.float64) for a, b in pairwise(sizes)]
        self.layers = nn.ModuleList(self.linear)
        self.width = width
        self.initialise()

    def initialise(self) -> None:
        for layer in self.linear:
            nn.init.xavier_normal_(layer.weight)
            nn.init.zeros_(layer.bias)

    def activation(self, z: Tensor) -> Tensor:
        return torch.tanh(z)

    def value_and_slope(self, z: Tensor) -> tuple[Tensor, Tensor]:
        # tanh z = 2 sigmoid(2 z) - 1, and torch's sigmoid is several times faster than its tanh.
        value = torch.add(z, z).sigmoid_().mul_(2).sub_(1)
        return value, torch.ones_like(value).addcmul_(value, value, value=-1)

    def bend(self, value: Tensor, slope: Tensor) -> Tensor:
        """s'' / curvature."""
        return value * slope

    def twist(self, slope: Tensor) -> Tensor:
        """s''' / curvature."""
        return torch.mul(slope, 3).sub_(2).mul_(slope)

    def forward(self, inputs: Tensor) -> Tensor:
        for layer in self.linear[:-1]:
            inputs = self.activation(layer(inputs))
        return self.linear[-1](inputs)[..., 0]

    def push(self, jets: Tensor) -> tuple[Tensor, Tape]:
        """Jets (channels, inputs, M) of the inputs to jets (channels, M) of the output. Call without autograd."""
        order, hidden = len(jets), []
        for layer in self.linear[:-1]:
            z = torch.bmm(layer.weight.expand(order, -1, -1), jets)
            value, slope = self.value_and_slope(z[0].add_(layer.bias[:, None]))
            bend = cross = None
            if order == Order.VALUE:
                out = value[None]
            else:
                bend = self.bend(value, slope)
                out = z * slope
                out[0] = value
            if bend is not None and order > Order.GRADIENT:
                cross = cross_terms(z, z)
                out[3:].addcmul_(cross, bend, value=self.curvature)
            hidden.append(Hidden(jets, z, value, slope, bend, cross))
            jets = out
        last = self.linear[-1]
        output = torch.bmm(last.weight.expand(order, -1, -1), jets)[:, 0]
        output[0].add_(last.bias)
        return output, Tape(hidden, jets)

    def _backward(self, tape: Tape, cotangent: Tensor) -> Iterator[tuple[nn.Linear, Tensor, Tensor]]:
        """Each layer, last first, with the cotangent of its output and its input."""
        order, above = len(cotangent), self.linear[-1]
        dz = cotangent[:, None]
        yield above, dz, tape.features
        for layer, (inputs, z, _, slope, bend, cross) in zip(self.linear[-2::-1], tape.hidden[::-1], strict=True):
            weight = above.weight.T
            out = weight * dz if above.out_features == 1 else torch.bmm(weight.expand(order, -1, -1), dz)
            dz = out * slope
            if bend is not None:
                outs, zs, dzs = out.unbind(), z.unbind(), dz.unbind()
                through = outs[1] * zs[1]
                for channel in range(2, order):
                    through.addcmul_(outs[channel], zs[channel])
                dzs[0].addcmul_(through, bend, value=self.curvature)
                if cross is not None:
                    twist = self.twist(slope)
                    dzs[0].addcmul_(twist, outs[3] * cross[0], value=self.curvature)
                    dz[1:3].addcmul_(z[1:3], outs[3] * bend, value=2 * self.curvature)
                    if order == Order.HESSIAN:
                        dzs[0].addcmul_(twist, (out[4:] * cross[1:]).sum(0), value=self.curvature)
                        dzs[1].addcmul_(2 * outs[4] * zs[1] + outs[5] * zs[2], bend, value=self.curvature)
                        dzs[2].addcmul_(outs[5] * zs[1], bend, value=self.curvature)
            yield layer, dz, inputs
            above = layer

    def pull(self, tape: Tape, cotangent: Tensor) -> None:
        """Add the gradient of sum(cotangent * output) to the `grad` of each parameter, which must exist."""
        for layer, dz, inputs in self._backward(tape, cotangent):
            assert layer.weight.grad is not None and layer.bias.grad is not None
            layer.weight.grad.addbmm_(dz, inputs.mT)
            layer.bias.grad.add_(dz[0].sum(1))

    def jacobian(self, tape: Tape, cotangent: Tensor) -> Tensor:
        """The same gradient for each point alone, (M, parameters)."""
        blocks = []
        for _, dz, inputs in self._backward(tape, cotangent):
            blocks += [
                dz[0].T,
                torch.bmm(dz.permute(2, 1, 0).contiguous(), inputs.permute(2, 0, 1).contiguous()).flatten(1),
            ]
        return torch.cat(blocks[::-1], dim=1)


class Siren(MLP):
    """s = sin(frequency z), with the initial weights of Sitzmann et al. (2020)."""

    def __init__(self, inputs: int, width: Width = 20, depth: Depth = 2, frequency: Positive = 10.0) -> None:
        self.frequency = frequency
        self.curvature = -(frequency**2)
        super().__init__(inputs, width, depth)

    def initialise(self) -> None:
        for layer in self.linear:
            bound = 1 / layer.in_features if layer is self.linear[0] else sqrt(6 / layer.in_features) / self.frequency
            nn.init.uniform_(layer.weight, -bound, bound)

    def activation(self, z: Tensor) -> Tensor:
        return torch.sin(self.frequency * z)

    def value_and_slope(self, z: Tensor) -> tuple[Tensor, Tensor]:
        phase = self.frequency * z
        return phase.sin(), phase.cos_().mul_(self.frequency)

    def bend(self, value: Tensor, slope: Tensor) -> Tensor:
        return value

    def twist(self, slope: Tensor) -> Tensor:
        return slope
