"""The lifting operator L, which extends functions on the Dirichlet edges into the polygon.

The paper's sum over vertices, L[d] = sum_i lambda_i [d_i(lambda_{i+1}) + d_{i-1}(1 - lambda_{i-1}) - d_i(0)], is
regrouped here by edge. Edge i, with trace d on [0, 1], adds

    lambda_i [d(lambda_{i+1}) - s_i d(0)] + lambda_{i+1} [d(1 - lambda_i) - s_{i+1} d(1)],

where s is 1/2 at a vertex between two Dirichlet edges and 0 elsewhere. An edge that carries a flux adds nothing,
which is the same as giving it the straight line between its end values.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from tfi_cli.geometry.coordinates import Coordinates, wachspress
from tfi_cli.geometry.polygon import Edges, Polygon, like
from tfi_cli.jet import Jet, Order
from tfi_cli.trial import chebyshev

Trace = Callable[[int, Tensor], list[Tensor]]
"""(edge, t) -> [d(t), d'(t), d''(t)], as far as the order needs them."""


@dataclass(frozen=True, eq=False)
class Lifting:
    """L for the Dirichlet `edges`. With `coons`, both projections onto an edge of a rectangle are orthogonal."""

    polygon: Edges
    edges: tuple[int, ...]
    coordinates: Coordinates = wachspress
    coons: bool = False

    def at(self, points: Tensor, order: Order) -> "Blend":
        return Blend(self, points, self.coordinates(self.polygon, points, order))

    def shares(self, edge: int) -> list[float]:
        return [0.5 * (other[edge] in self.edges) for other in (self.polygon.preceding, self.polygon.following)]


@dataclass(frozen=True, eq=False)
class Blend:
    """L at fixed points, whose `coordinates` lambda are jets (n, M)."""

    lifting: Lifting
    points: Tensor
    coordinates: Jet

    @property
    def order(self) -> Order:
        return self.coordinates.order

    def on_edges(self) -> Tensor:
        """Which points lie on a Dirichlet edge."""
        shape, edges = self.lifting.polygon, list(self.lifting.edges)
        if isinstance(shape, Polygon):
            return (shape.distances(self.points.detach(), Order.VALUE).value[edges] < 4 * shape.resolution).any(0)
        elsewhere = (positive := self.coordinates.value > 0).sum(0) - positive[edges].long()
        return (elsewhere == positive[shape.following[edges]].long()).any(0)

    def projections(self, edge: int) -> tuple[Jet, Jet]:
        """The two weights of an edge, and the two positions t on it at which they multiply its trace: (2, M) each."""
        following = self.lifting.polygon.following
        start, end, beyond = (self.coordinates[int(i)] for i in (edge, following[edge], following[following[edge]]))
        positions = [end + beyond] * 2 if self.lifting.coons else [end, (start * -1).shifted(1)]
        return Jet.stack([start, end]), Jet.stack(positions)

    def lift(self, trace: Trace) -> Jet:
        """L[d], by the literal formula."""
        total = Jet(torch.zeros_like(self.coordinates.data[:, 0]))
        ends = like([[0], [1]], self.points)
        for edge in self.lifting.edges:
            weights, positions = self.projections(edge)
            values, *derivatives = trace(edge, torch.cat([ends, positions.value], dim=1))
            values = values[:, 1:] - like(self.lifting.shares(edge), values)[:, None] * values[:, :1]
            total += (weights * positions.chain(values, *(d[:, 1:] for d in derivatives))).sum()
        return total

    def lift_series(self, series: dict[int, Tensor]) -> Jet:
        """L[d] for traces given by their Chebyshev coefficients."""

        def trace(edge: int, t: Tensor) -> list[Tensor]:
            coefficients = [series[edge]]
            count = len(coefficients[0])
            for _ in range((self.order > Order.VALUE) + (self.order > Order.GRADIENT)):
                coefficients.append(like(chebyshev.derivative(count), t) @ coefficients[-1])
            return list(torch.tensordot(torch.stack(coefficients), chebyshev.polynomials(t, count), 1))

        return self.lift(trace)

    def matrix(self, edge: int, count: int, mix: Tensor) -> Tensor:
        """The matrix (k, count, M) from an edge's Chebyshev coefficients to k combinations of the channels of L.

        `mix` (k, channels, M) holds the combinations.
        """
        weights, positions = self.projections(edge)
        basis = chebyshev.polynomials(positions.value, count)
        zero, one = torch.zeros_like(positions.value), torch.ones_like(positions.value)

        def mixed(jet: Jet) -> Tensor:
            return (mix[:, :, None] * jet.data).sum(1)

        def rows(factor: Tensor) -> Tensor:
            return torch.addcmul(factor[:, :1] * basis[:, 0], factor[:, 1:], basis[:, 1])

        plain = mixed(weights)
        ends = chebyshev.polynomials(like([0, 1], basis), count) * like(self.lifting.shares(edge), basis)
        matrix = rows(plain) - ends @ plain
        if self.order > Order.VALUE:
            transposed = like(chebyshev.derivative(count).T, basis).expand(len(mix), -1, -1)
            sloped = rows(mixed(weights * positions.chain(zero, one, zero)))
            if self.order > Order.GRADIENT:
                sloped.baddbmm_(transposed, rows(mixed(weights * positions.chain(zero, zero, one))))
            matrix.baddbmm_(transposed, sloped)
        return matrix
