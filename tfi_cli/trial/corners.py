"""Corner functions: the singular terms of a solution at the vertices, which no smooth network can represent.

At a vertex, let w = r e^{it} be the position in a plane where the equation's principal part is the Laplacian, with
t = 0 on the edge that leaves the vertex and t = a on the other. Im(e^{ip} w^v) meets both homogeneous conditions for
one phase p and a ladder of exponents v. We use the divided difference

    f = e^{ip} (w^v - w^k) / (v - k),    k the integer nearest v,

which differs by a polynomial, stays well conditioned as v nears k, and becomes e^{ip} w^k log w there. Lower-order
terms multiply Im f and Re f by polynomials. Only the products that are polynomials on the vertex's own Dirichlet edges
are kept, so every trace is smooth.
"""

from math import pi

import numpy as np
import torch
from torch import Tensor, nn

from tfi_cli.geometry.corner import Corner
from tfi_cli.geometry.polygon import Edges, like
from tfi_cli.jet import Jet, Order


def local_position(polygon: Edges, corners: Tensor, frames: Tensor, points: Tensor) -> Tensor:
    """w (corners, M). A point on the vertex itself is moved a hair's breadth along the bisector."""
    offsets = points - like(polygon.vertices, points)[corners, None]
    w = frames[:, :1] * offsets[..., 0] + frames[:, 1:] * offsets[..., 1]
    arriving = (frames * like(-polygon.sides[polygon.preceding], points)[corners]).sum(1, keepdim=True)
    halfway = arriving.sgn().sqrt()
    return torch.where(w == 0, 1e-60 * torch.where(halfway.imag < 0, -halfway, halfway), w)


def angle_of(w: Tensor, cuts: Tensor) -> Tensor:
    """Within a turn below the `cuts` (corners,)."""
    angles = w.angle()
    return torch.where(angles < cuts[:, None] - 2 * pi, angles + 2 * pi, angles)


def holomorphic_jet(derivatives: list[Tensor], frames: Tensor, order: Order) -> Tensor:
    """Complex stacked jets (channels, k, M) of f(w), from f, f' and f'' (k, M)."""
    a, b = frames[:, :1], frames[:, 1:]
    # a^2 + b^2 in this form is exactly 0 for an isotropic equation, however large f'' is.
    factors = [a, b, (a + 1j * b) * (a - 1j * b), a * a, a * b][: order - 1]
    return torch.stack([derivatives[0], *(c * derivatives[1 + (i > 1)] for i, c in enumerate(factors))])


class JetFamily(nn.Module):
    """Functions on a polygon that are defined by fixed `tables`."""

    def __init__(self, polygon: Edges, **tables: Tensor) -> None:
        super().__init__()
        self.polygon = polygon
        for name, table in tables.items():
            self.register_buffer(name, table)

    def jet(self, points: Tensor, order: Order) -> Jet:
        """All the functions, (len, M)."""
        raise NotImplementedError

    def mixed(self, points: Tensor, mix: Tensor) -> Tensor:
        jets = self.jet(points, Order(mix.shape[1])).data
        total = mix[:, :1] * jets[0]
        for channel in range(1, len(jets)):
            total.addcmul_(mix[:, channel, None], jets[channel])
        return total

    def combined(self, points: Tensor, order: Order, coefficients: Tensor) -> Jet:
        return Jet(coefficients @ self.jet(points, order).data)


class CornerFunctions(JetFamily):
    """h_i^m h_{i-1}^n times Im f or Re f, where h are the distances to the two edges at vertex i.

    `singular` has a row (corner, v, p) for each f, and `products` a row (f, 1 for Re, m, n) for each function.
    """

    vertices: Tensor
    frames: Tensor
    singular: Tensor
    products: Tensor
    cuts: Tensor

    def __init__(
        self,
        polygon: Edges,
        vertices: Tensor,
        frames: Tensor,
        singular: Tensor,
        products: Tensor,
        cuts: Tensor | None = None,
    ) -> None:
        cuts = frames.new_full([len(vertices)], pi) if cuts is None else cuts
        super().__init__(polygon, vertices=vertices, frames=frames, singular=singular, products=products, cuts=cuts)

    @classmethod
    def choose(
        cls, polygon: Edges, corners: list[Corner], jumps: list[int], limit: float, product_limit: float
    ) -> "CornerFunctions":
        """All Im f with v below `limit`, and the products whose power of r is below `product_limit`."""
        singular: list[tuple[int, float, float]] = []
        products: list[tuple[int, int, int, int]] = []
        for index, corner in ((i, corner) for i, corner in enumerate(corners) if corner.cut is not None):
            first, second = (slant == 0 for slant in corner.slants)
            for v in [0.0] * (corner.vertex in jumps and product_limit > 1) + corner.exponents(limit):
                for degree in range(v == 0, max(1, int(np.ceil(product_limit - v)))):
                    products += [(len(singular), 0, m, degree - m) for m in range(degree + 1)]
                    if degree:
                        products += [(len(singular), 1, m, degree - m) for m in range(first, degree + 1 - second)]
                singular.append((index, v, -corner.slants[0]))
        return cls(
            polygon,
            torch.tensor([corner.vertex for corner in corners]),
            torch.view_as_real(torch.tensor(np.array([corner.frame for corner in corners]))),
            torch.tensor(singular, dtype=torch.float64).reshape(-1, 3),
            torch.tensor(products, dtype=torch.long).reshape(-1, 4),
            torch.tensor([corner.cut or pi for corner in corners], dtype=torch.float64),
        )

    def __len__(self) -> int:
        return len(self.products)

    def _singular(self, points: Tensor, order: Order) -> Tensor:
        """Stacked jets (channels, 2 f, M): all Im f, then all Re f."""
        frames = torch.view_as_complex(self.frames)
        w = local_position(self.polygon, self.vertices, frames, points)
        corner, v, phase = self.singular[:, 0].long(), self.singular[:, 1:2], self.singular[:, 2:]
        k = v.round()
        gap = torch.where(v == k, 1e-20, v - k)
        log_r, t = w.abs().log()[corner], angle_of(w, self.cuts)[corner]
        # (w^gap - 1) / gap without cancellation, in real arithmetic, which torch vectorises.
        grown, sine, cosine = torch.expm1(gap * log_r), torch.sin(gap * t / 2), torch.cos(gap * t / 2)
        swing = 2 * (1 + grown) * sine
        quotient = torch.complex((grown - swing * sine) / gap, swing * cosine / gap)
        size, turn = torch.exp(k * log_r), k * t + phase
        power = torch.complex(size * turn.cos(), size * turn.sin())
        derivatives = [power * quotient]
        if order > Order.VALUE:
            inverse = (1 / w)[corner]
            derivatives.append((v * derivatives[0] + power) * inverse)
        if order > Order.GRADIENT:
            derivatives.append((v * (v - 1) * derivatives[0] + (v + k - 1) * power) * inverse * inverse)
        jets = holomorphic_jet(derivatives, frames[corner], order)
        return torch.cat([jets.imag, jets.real], dim=1)

    def _monomials(self, points: Tensor, order: Order, degree: int) -> Jet:
        """h_i^m for m up to `degree`: jets (degree + 1, n, M)."""
        reach = np.abs(self.polygon.depths(self.polygon.vertices)).max(axis=1, keepdims=True)
        h = self.polygon.distances(points, order) * like(1 / reach, points)
        powers = [(h * 0).shifted(1)]
        for _ in range(degree):
            powers.append(powers[-1] * h)
        return Jet.stack(powers)

    def jet(self, points: Tensor, order: Order) -> Jet:
        f, part, m, n = self.products.T
        functions = Jet(self._singular(points, order)[:, f + part * len(self.singular)])
        if len(self) == len(self.singular) and not (m + n).any():
            return functions
        powers = self._monomials(points, order, int((m + n).max()))
        vertex = self.vertices[self.singular[f, 0].long()]
        (vertex, m, n), which = torch.stack([vertex, m, n]).unique(dim=1, return_inverse=True)
        return (
            functions
            * (powers[m, vertex] * powers[n, torch.as_tensor(self.polygon.preceding, device=vertex.device)[vertex]])[
                which
            ]
        )
