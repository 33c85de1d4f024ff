"""The transfinite interpolant g of the Dirichlet data."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import torch
from torch import Tensor

from tfi_cli.geometry.corner import Corner
from tfi_cli.geometry.polygon import Edges, like
from tfi_cli.jet import Jet, Order, autograd_derivatives
from tfi_cli.problem.conditions import EdgeData
from tfi_cli.trial.corners import angle_of, holomorphic_jet, local_position
from tfi_cli.trial.lifting import Blend, Lifting


def find_jumps(polygon: Edges, data: EdgeData, size: float) -> dict[int, tuple[float, float]]:
    """The values on the arriving and the leaving edge, wherever they differ by more than the rounding of `size`."""
    ends = {edge: function(torch.tensor([0, 1], dtype=torch.float64)).tolist() for edge, function in data.items()}
    pairs = {i: (ends[j][1], ends[i][0]) for i in data if (j := int(polygon.preceding[i])) in data}
    noise = 256 * size * polygon.resolution / polygon.diameter
    return {i: pair for i, pair in pairs.items() if abs(pair[0] - pair[1]) > noise}


@dataclass(frozen=True, eq=False)
class Interpolant:
    """g = J + L[B - J], where J = `level` + the sum of jump * t / a over the vertices at which the data B jump."""

    lifting: Lifting
    data: EdgeData
    jumps: list[tuple[Corner, float]] = field(default_factory=list)
    level: float = 0.0

    def _angles(self, jumps: list[tuple[Corner, float]], points: Tensor, order: Order) -> Jet:
        vertices = torch.tensor([corner.vertex for corner, _ in jumps], device=points.device)
        frames = np.array([corner.frame for corner, _ in jumps])
        complex_frames = torch.complex(like(frames.real, points), like(frames.imag, points))
        w = local_position(self.lifting.polygon, vertices, complex_frames, points)
        logarithm = torch.complex(w.abs().log(), angle_of(w, like([corner.cut for corner, _ in jumps], points)))
        logarithms = holomorphic_jet([logarithm, 1 / w, -1 / w**2], complex_frames, order)
        return Jet(like([jump / corner.angle for corner, jump in jumps], points) @ logarithms.imag)

    def continuous(self, edge: int, t: Tensor) -> Tensor:
        """B - J on an edge. The angle at each of its own ends is constant along it."""
        polygon = self.lifting.polygon
        end = polygon.following[edge]
        values = self.data[edge](t) - self.level - sum(jump for corner, jump in self.jumps if corner.vertex == end)
        if others := [(corner, jump) for corner, jump in self.jumps if corner.vertex not in (edge, end)]:
            values = values - self._angles(others, polygon.along(edge, t.flatten()), Order.VALUE).value.view_as(t)
        return values

    def steps(self, points: Tensor, order: Order) -> Jet:
        """J."""
        angles = self._angles(self.jumps, points, order) if self.jumps else Jet(points.new_zeros(order, len(points)))
        return angles.shifted(self.level)

    def jet(self, blend: Blend) -> Jet:
        g = blend.lift(lambda edge, t: autograd_derivatives(partial(self.continuous, edge), t, blend.order))
        return g + self.steps(blend.points, blend.order)
