"""Trial functions: a network made to satisfy the Dirichlet conditions."""

from dataclasses import dataclass
from typing import Literal

import torch
from torch import Tensor, nn

from tfi_cli.errors import InputError, Positive
from tfi_cli.formula.switches import can_jump
from tfi_cli.geometry.coordinates import mean_value, wachspress
from tfi_cli.geometry.outline import MAX_CONVEX
from tfi_cli.geometry.polygon import Polygon, like
from tfi_cli.jet import Jet, Order, autograd_jet
from tfi_cli.problem.statement import Problem
from tfi_cli.trial.expansion import Expansion
from tfi_cli.trial.inputs import MANY, Choice, Inputs
from tfi_cli.trial.interpolant import Interpolant
from tfi_cli.trial.lifting import Blend, Lifting

BLOCK = 2**15  # vertices times points that are evaluated at once


class Trial(nn.Module):
    """u = g + N - L[N] + expansion, at points (M, 2). N sees its `inputs`, followed by the fixed `setting`.

    The output of N is multiplied by `scale`. Calling the module uses the literal formula, in plain autograd.
    """

    def __init__(
        self,
        interpolant: Interpolant,
        network: nn.Module | None,
        expansion: Expansion | None = None,
        setting: tuple[float, ...] = (),
        scale: float = 1.0,
        inputs: Choice = "all",
    ) -> None:
        super().__init__()
        self.interpolant, self.lifting, self.polygon = interpolant, interpolant.lifting, interpolant.lifting.polygon
        self.network, self.expansion, self.setting, self.scale = network, expansion, setting, scale
        self.inputs = Inputs.of(self.polygon, inputs)

    def _with_setting(self, inputs: Jet) -> Jet:
        if not self.setting:
            return inputs
        values = like(self.setting, inputs.data)[:, None].expand(-1, inputs.data.shape[-1])
        constant = Jet.affine(values, values.new_zeros(len(values), 2), inputs.order)
        return Jet(torch.cat([inputs.data, constant.data], dim=1))

    def inputs_at(self, blend: Blend) -> Jet:
        return self._with_setting(self.inputs.at(blend.points, blend.coordinates))

    def inputs_on(self, edge: int, t: Tensor, order: Order = Order.VALUE) -> Jet:
        """At the parameters t (M,) of an edge, with d/dt in place of d/dx."""
        return self._with_setting(self.inputs.on_edge(edge, t, order))

    def output(self, inputs: Jet) -> Tensor:
        assert self.network is not None
        return self.scale * self.network(inputs.value.T).reshape(inputs.value.shape[1])

    def network_part(self, points: Tensor) -> Tensor:
        blend = self.lifting.at(points, Order.VALUE)
        lifted = blend.lift(lambda edge, t: [self.output(self.inputs_on(edge, t.flatten())).view_as(t)])
        return self.output(self.inputs_at(blend)) - lifted.value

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
        return self.distance(points, Order.VALUE).value * self.output(
            self.inputs_at(self.lifting.at(points, Order.VALUE))
        )


@dataclass(frozen=True)
class Options:
    """`scale` multiplies the network's output; None estimates it from the problem.

    With `corners` None, there are corner functions wherever the recipe can have them.
    """

    corners: bool | None = False
    jumps: bool = False
    scale: Positive | None = 1.0
    inputs: Choice = "auto"


@dataclass(frozen=True)
class Transfinite(Options):
    """The paper's trial function."""

    coordinates: Literal["auto", "wachspress", "mean_value", "harmonic"] = "auto"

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
    inputs: Choice = "auto"

    def lifting(self, polygon: Polygon, edges: tuple[int, ...]) -> Lifting:
        return Lifting(polygon, ())


TrialKind = Transfinite | Coons | Distance | Soft


def inputs_for(problem: Problem, kind: TrialKind) -> Choice:
    """Coordinates that follow materials need not tell all points apart."""
    few = len(problem.vertices) <= MANY
    return (
        "both"
        if kind.inputs == "auto" and few and any(map(can_jump, problem.flux)) and needs_harmonic(problem, kind)
        else kind.inputs
    )


def needs_harmonic(problem: Problem, kind: TrialKind) -> bool:
    """Wherever Wachspress coordinates do not exist, or cannot follow the materials."""
    member, asked = problem.at({**problem.typical_setting(), **problem.unknowns}), getattr(kind, "coordinates", "auto")
    if member.has_wachspress:
        fixed = not any(loop.free_symbols for loop in problem.loops)
        if asked == "harmonic" and not fixed:
            raise InputError("trial.coordinates: harmonic needs a shape without parameters. Use wachspress.")
        free = asked == "auto" and isinstance(kind, Transfinite | Soft) and fixed
        return asked == "harmonic" or (free and any(map(can_jump, member.flux)))
    if asked in ("wachspress", "mean_value") or isinstance(kind, Coons | Distance):
        key = (
            f"trial.coordinates: {asked}"
            if asked != "auto"
            else f"trial: {'coons' if isinstance(kind, Coons) else 'adf'}"
        )
        raise InputError(
            f"{key} needs a strictly convex polygon of at most {MAX_CONVEX} corners, and this shape is none. "
            "Use trial=tfi with trial.coordinates=harmonic."
        )
    return True
