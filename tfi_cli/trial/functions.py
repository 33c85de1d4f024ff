"""Trial functions: a network made to satisfy the Dirichlet conditions."""

from dataclasses import dataclass
from typing import Literal

import torch
from torch import Tensor, nn

from tfi_cli.errors import InputError, Positive
from tfi_cli.geometry.coordinates import mean_value, wachspress
from tfi_cli.geometry.polygon import Polygon, like
from tfi_cli.jet import Jet, Order, autograd_jet
from tfi_cli.trial.expansion import Expansion
from tfi_cli.trial.interpolant import Interpolant
from tfi_cli.trial.lifting import Blend, Lifting

BLOCK = 2**15  # vertices times points that are evaluated at once


class Trial(nn.Module):
    """u = g + N - L[N] + expansion, at points (M, 2). N sees lambda, followed by the fixed `setting`.

    The output of N is multiplied by `scale`. Calling the module uses the literal formula, in plain autograd.
    """

    def __init__(
        self,
        interpolant: Interpolant,
        network: nn.Module | None,
        expansion: Expansion | None = None,
        setting: tuple[float, ...] = (),
        scale: float = 1.0,
    ) -> None:
        super().__init__()
        self.interpolant, self.lifting, self.polygon = interpolant, interpolant.lifting, interpolant.lifting.polygon
        self.network, self.expansion, self.setting, self.scale = network, expansion, setting, scale

    def inputs(self, coordinates: Jet) -> Jet:
        """Append the setting to lambda (n, M)."""
        if not self.setting:
            return coordinates
        values = like(self.setting, coordinates.data)[:, None].expand(-1, coordinates.data.shape[-1])
        constant = Jet.affine(values, values.new_zeros(len(values), 2), coordinates.order)
        return Jet(torch.cat([coordinates.data, constant.data], dim=1))

    def edge_coordinates(self, edge: int, t: Tensor) -> Tensor:
        """lambda (n, M) at the fractions t of an edge."""
        unit = torch.eye(len(self.polygon), dtype=t.dtype, device=t.device)
        return unit[edge, :, None] * (1 - t) + unit[(edge + 1) % len(unit), :, None] * t

    def output(self, coordinates: Tensor) -> Tensor:
        assert self.network is not None
        return self.scale * self.network(self.inputs(Jet(coordinates[None])).value.T).reshape(coordinates.shape[1])

    def network_part(self, points: Tensor) -> Tensor:
        blend = self.lifting.at(points, Order.VALUE)
        lifted = blend.lift(lambda edge, t: [self.output(self.edge_coordinates(edge, t.flatten())).view_as(t)])
        return self.output(blend.coordinates.value) - lifted.value

    def linear_part(self, blend: Blend) -> Jet:
        g = self.interpolant.jet(blend)
        return g if self.expansion is None else g + self.expansion.jet(blend)

    def attached_jet(self, points: Tensor, order: Order) -> Jet:
        """The jet of u, with autograd's record of how it depends on the weights."""
        jet = self.linear_part(self.lifting.at(points, order))
        return jet if self.network is None else jet + autograd_jet(self.network_part, points, order)

    def forward(self, points: Tensor) -> Tensor:
        return self.attached_jet(points, Order.VALUE).value

    @torch.no_grad()
    def jet(self, points: Tensor, order: Order) -> Jet:
        """The jet of u at any number of points, in bounded memory."""
        blocks = points.split(BLOCK // len(self.polygon))
        return Jet(torch.cat([self.attached_jet(block, order).data for block in blocks], dim=1))


class DistanceTrial(Trial):
    """u = g + phi N, with phi = 1 / sum(1 / h_i) over the Dirichlet edges (R-equivalence of order 1)."""

    def distance(self, points: Tensor, order: Order) -> Jet:
        hair = torch.finfo(points.dtype).eps ** 2 * self.polygon.diameter  # keeps 1 / h finite on the boundary
        h = self.polygon.distances(points, order)[list(self.lifting.edges)]
        h = h.shifted(hair - h.value.detach().clamp(max=0))
        return h.reciprocal().sum().reciprocal()

    def network_part(self, points: Tensor) -> Tensor:
        coordinates = self.lifting.at(points, Order.VALUE).coordinates.value
        return self.distance(points, Order.VALUE).value * self.output(coordinates)


@dataclass(frozen=True)
class Options:
    """`scale` multiplies the network's output; None estimates it from the problem.

    With `corners` None, there are corner functions wherever the recipe can have them.
    """

    corners: bool | None = False
    jumps: bool = False
    scale: Positive | None = 1.0


@dataclass(frozen=True)
class Transfinite(Options):
    """The paper's trial function."""

    coordinates: Literal["wachspress", "mean_value"] = "wachspress"

    def lifting(self, polygon: Polygon, edges: tuple[int, ...]) -> Lifting:
        if self.coordinates == "mean_value" and len(polygon) != 4:
            raise InputError(f"trial.coordinates: mean_value needs 4 vertices, not {len(polygon)}. Use wachspress.")
        return Lifting(polygon, edges, mean_value if self.coordinates == "mean_value" else wachspress)


@dataclass(frozen=True)
class Coons(Options):
    """The same, with the bilinear Coons patch as L."""

    def lifting(self, polygon: Polygon, edges: tuple[int, ...]) -> Lifting:
        if not polygon.is_rectangle():
            raise InputError("trial: coons needs a rectangle, and this polygon is none. Use trial=tfi.")
        return Lifting(polygon, edges, coons=True)


@dataclass(frozen=True)
class Distance(Options):
    """The approximate distance function that the paper compares with."""

    def lifting(self, polygon: Polygon, edges: tuple[int, ...]) -> Lifting:
        if not edges:
            raise InputError("trial: adf needs a Dirichlet edge, and this problem has none. Use trial=tfi.")
        return Lifting(polygon, edges)


@dataclass(frozen=True)
class Soft:
    """u = N. The mean squared Dirichlet mismatch, times `penalty`, joins the loss."""

    penalty: Positive = 100.0
    corners: bool | None = False
    scale: Positive | None = 1.0

    def lifting(self, polygon: Polygon, edges: tuple[int, ...]) -> Lifting:
        return Lifting(polygon, ())


TrialKind = Transfinite | Coons | Distance | Soft
