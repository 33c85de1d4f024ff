"""Activations s(z), with the derivatives that jets need on the way forward and on the way back."""

from math import pi, sqrt
from typing import Literal, Protocol

import torch
from torch import Tensor
from torch.nn import functional

Name = Literal["tanh", "sin", "silu", "gelu", "softplus"]


class Activation(Protocol):
    curvature: float
    """A factor of s'' and s''' that costs nothing where they are used."""

    def __call__(self, z: Tensor) -> Tensor: ...

    def value_and_slope(self, z: Tensor) -> tuple[Tensor, Tensor]: ...

    def bend(self, z: Tensor, value: Tensor, slope: Tensor) -> Tensor:
        """s'' / curvature."""

    def twist(self, z: Tensor, slope: Tensor) -> Tensor:
        """s''' / curvature."""


class Tanh:
    curvature = -2.0

    def __call__(self, z: Tensor) -> Tensor:
        return torch.tanh(z)

    def value_and_slope(self, z: Tensor) -> tuple[Tensor, Tensor]:
        # tanh z = 2 sigmoid(2 z) - 1, and torch's sigmoid is several times faster than its tanh.
        value = torch.add(z, z).sigmoid_().mul_(2).sub_(1)
        return value, torch.ones_like(value).addcmul_(value, value, value=-1)

    def bend(self, z: Tensor, value: Tensor, slope: Tensor) -> Tensor:
        return value * slope

    def twist(self, z: Tensor, slope: Tensor) -> Tensor:
        return torch.mul(slope, 3).sub_(2).mul_(slope)


class Sine:
    def __init__(self, frequency: float = 1.0) -> None:
        self.frequency, self.curvature = frequency, -(frequency**2)

    def __call__(self, z: Tensor) -> Tensor:
        return torch.sin(self.frequency * z)

    def value_and_slope(self, z: Tensor) -> tuple[Tensor, Tensor]:
        phase = self.frequency * z
        return phase.sin(), phase.cos_().mul_(self.frequency)

    def bend(self, z: Tensor, value: Tensor, slope: Tensor) -> Tensor:
        return value

    def twist(self, z: Tensor, slope: Tensor) -> Tensor:
        return slope


class SiLU:
    """z sigmoid(z)."""

    curvature = 1.0

    def __call__(self, z: Tensor) -> Tensor:
        return functional.silu(z)

    def value_and_slope(self, z: Tensor) -> tuple[Tensor, Tensor]:
        value = z * (gate := z.sigmoid())
        return value, gate.addcmul(value, 1 - gate)

    def bend(self, z: Tensor, value: Tensor, slope: Tensor) -> Tensor:
        gate = z.sigmoid()
        return gate * (1 - gate) * (2 + z - 2 * value)

    def twist(self, z: Tensor, slope: Tensor) -> Tensor:
        gate = z.sigmoid()
        rise = gate * (1 - gate)
        return rise * (3 - 6 * gate + z * (1 - 6 * rise))


def _bell(z: Tensor) -> Tensor:
    return z.square().mul_(-0.5).exp_().div_(sqrt(2 * pi))


class GELU:
    """z times the normal distribution."""

    curvature = 1.0

    def __call__(self, z: Tensor) -> Tensor:
        return functional.gelu(z)

    def value_and_slope(self, z: Tensor) -> tuple[Tensor, Tensor]:
        gate = torch.special.ndtr(z)
        return z * gate, gate.addcmul_(z, _bell(z))

    def bend(self, z: Tensor, value: Tensor, slope: Tensor) -> Tensor:
        return _bell(z).mul_(2 - z * z)

    def twist(self, z: Tensor, slope: Tensor) -> Tensor:
        return _bell(z).mul_(z * z - 4).mul_(z)


class Softplus:
    """log(1 + exp(z))."""

    curvature = 1.0

    def __call__(self, z: Tensor) -> Tensor:
        return functional.softplus(z, threshold=40)  # the usual 20 would leave a step of 2e-9

    def value_and_slope(self, z: Tensor) -> tuple[Tensor, Tensor]:
        return self(z), z.sigmoid()

    def bend(self, z: Tensor, value: Tensor, slope: Tensor) -> Tensor:
        return slope * (1 - slope)

    def twist(self, z: Tensor, slope: Tensor) -> Tensor:
        return slope * (1 - slope) * (1 - 2 * slope)


BY_NAME: dict[str, Activation] = {"tanh": Tanh(), "sin": Sine(), "silu": SiLU(), "gelu": GELU(), "softplus": Softplus()}
