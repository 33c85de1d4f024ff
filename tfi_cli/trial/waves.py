"""The size of the wide sine layer, and the one layer that run folders of format 1 hold."""

from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor, nn

from tfi_cli.errors import Range
from tfi_cli.geometry.polygon import Polygon, like
from tfi_cli.jet import Jet, Order


@dataclass(frozen=True)
class Wide:
    """The size of the layer; what is left open grows until the tolerance is met. `radius` is per diameter."""

    units: Annotated[int, Range(10, 20_000)] | None = None
    radius: Annotated[float, Range(0, 5000, above=True)] | None = None


class SineLayer(nn.Module):
    """Units sin(omega_j . (x - centre) + phase_j), whose weights were drawn and never trained.

    Since x = sum_i lambda_i vertex_i, this is a layer on lambda with the weights omega_j . (vertex_i - centre).
    """

    frequencies: Tensor
    phases: Tensor

    def __init__(self, polygon: Polygon, frequencies: Tensor, phases: Tensor) -> None:
        super().__init__()
        self.polygon = polygon
        self.register_buffer("frequencies", frequencies)
        self.register_buffer("phases", phases)

    def __len__(self) -> int:
        return len(self.phases)

    def _angles(self, points: Tensor) -> Tensor:
        return torch.addmm(self.phases, self.frequencies, (points - like(self.polygon.centre, points)).T)

    def _factors(self, order: int) -> tuple[Tensor, Tensor]:
        """What multiplies the sine, and what the cosine, in each channel: (channels, units) each."""
        a, b = self.frequencies.T
        zero = torch.zeros_like(a)
        sine = torch.stack([zero + 1, zero, zero, -a * a - b * b, -a * a, -a * b])
        return sine[:order], torch.stack([zero, a, b, zero, zero, zero])[:order]

    def combined(self, points: Tensor, order: Order, coefficients: Tensor) -> Jet:
        angles, (sine, cosine) = self._angles(points), self._factors(order)
        data = (sine * coefficients) @ angles.sin()
        return Jet(data if order == Order.VALUE else data + (cosine * coefficients) @ angles.cos())
