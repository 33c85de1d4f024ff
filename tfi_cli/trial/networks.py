"""Deep networks that push jets forward and pull gradients back by hand."""

from collections.abc import Iterator
from itertools import pairwise
from math import pi, sqrt
from typing import Annotated, NamedTuple

import torch
from torch import Tensor, nn

from tfi_cli.errors import InputError, Positive, Range
from tfi_cli.jet import Jet, Order, cross_terms
from tfi_cli.trial.activations import BY_NAME, Name, Sine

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
    """The paper's network, (M, inputs) -> (M,), with Glorot weights.

    Stacked jets have shape (channels, features, M). A linear layer acts on all channels alike, and an activation s
    turns z into (s, s' z_x, s' z_y, s' lap z + s'' |grad z|^2).
    """

    frequencies: Tensor | None

    def __init__(
        self,
        inputs: int,
        width: Width | None = None,
        depth: Depth | None = None,
        widths: list[Width] | None = None,
        activation: Name = "tanh",
        fourier: Annotated[int, Range(0, 2048)] = 0,
        fourier_scale: Positive = 1.0,
    ) -> None:
        """`fourier` frequencies, of about `fourier_scale` cycles for a unit of input, add a sine and a cosine each."""
        super().__init__()
        if widths is not None and (width or depth):
            raise InputError("network.widths replaces network.width and network.depth. Set those two to null.")
        hidden = [width or 20] * (depth or 2) if widths is None else widths
        self.function, self.width = BY_NAME[activation], max(*hidden, 2 * fourier)
        self.linear = [nn.Linear(a, b, dtype=torch.float64) for a, b in pairwise([inputs + 2 * fourier, *hidden, 1])]
        self.layers = nn.ModuleList(self.linear)
        self.initialise()
        frequencies = 2 * pi * fourier_scale * torch.randn(fourier, inputs, dtype=torch.float64) if fourier else None
        self.register_buffer("frequencies", frequencies)

    def initialise(self) -> None:
        for layer in self.linear:
            nn.init.xavier_normal_(layer.weight)
            nn.init.zeros_(layer.bias)

    def _with_waves(self, jets: Tensor) -> Tensor:
        if self.frequencies is None:
            return jets
        phases = Jet(self.frequencies @ jets)
        sine, cosine = phases.value.sin(), phases.value.cos()
        return torch.cat(
            [jets, phases.chain(sine, cosine, -sine).data, phases.chain(cosine, -sine, -cosine).data], dim=1
        )

    def forward(self, inputs: Tensor) -> Tensor:
        if self.frequencies is not None:
            phases = inputs @ self.frequencies.T
            inputs = torch.cat([inputs, phases.sin(), phases.cos()], dim=-1)
        for layer in self.linear[:-1]:
            inputs = self.function(layer(inputs))
        return self.linear[-1](inputs)[..., 0]

    def push(self, jets: Tensor) -> tuple[Tensor, Tape]:
        """Jets (channels, inputs, M) of the inputs to jets (channels, M) of the output. Call without autograd."""
        order, hidden, jets = len(jets), [], self._with_waves(jets)
        for layer in self.linear[:-1]:
            z = torch.bmm(layer.weight.expand(order, -1, -1), jets)
            value, slope = self.function.value_and_slope(z[0].add_(layer.bias[:, None]))
            bend = cross = None
            if order == Order.VALUE:
                out = value[None]
            else:
                bend = self.function.bend(z[0], value, slope)
                out = z * slope
                out[0] = value
            if bend is not None and order > Order.GRADIENT:
                cross = cross_terms(z, z)
                out[3:].addcmul_(cross, bend, value=self.function.curvature)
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
                dzs[0].addcmul_(through, bend, value=self.function.curvature)
                if cross is not None:
                    twist = self.function.twist(zs[0], slope)
                    dzs[0].addcmul_(twist, outs[3] * cross[0], value=self.function.curvature)
                    dz[1:3].addcmul_(z[1:3], outs[3] * bend, value=2 * self.function.curvature)
                    if order == Order.HESSIAN:
                        dzs[0].addcmul_(twist, (out[4:] * cross[1:]).sum(0), value=self.function.curvature)
                        dzs[1].addcmul_(2 * outs[4] * zs[1] + outs[5] * zs[2], bend, value=self.function.curvature)
                        dzs[2].addcmul_(outs[5] * zs[1], bend, value=self.function.curvature)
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

    def __init__(
        self,
        inputs: int,
        width: Width | None = None,
        depth: Depth | None = None,
        frequency: Positive = 10.0,
        widths: list[Width] | None = None,
    ) -> None:
        self.frequency = frequency
        super().__init__(inputs, width, depth, widths)
        self.function = Sine(frequency)

    def initialise(self) -> None:
        for layer in self.linear:
            bound = 1 / layer.in_features if layer is self.linear[0] else sqrt(6 / layer.in_features) / self.frequency
            nn.init.uniform_(layer.weight, -bound, bound)
