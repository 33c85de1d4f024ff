"""Poles just outside the vertices, which run folders of format 1 hold for scales too small for their sine layer.

Two vertices close together look like one from afar, with an exponent that neither has. Poles at geometrically spaced
distances bridge the scales between, as in the lightning solver of Gopal and Trefethen (2019).
"""

import torch
from torch import Tensor

from tfi_cli.geometry.polygon import Polygon, like
from tfi_cli.jet import Jet, Order
from tfi_cli.trial.corners import JetFamily, holomorphic_jet


class Poles(JetFamily):
    """Re and Im of conj(z)^m / z for m up to `degree`, with z = frame . (x - position) of size 1 at the vertex."""

    polygon: Polygon
    positions: Tensor
    frames: Tensor
    degree: Tensor

    def __init__(self, polygon: Polygon, positions: Tensor, frames: Tensor, degree: Tensor) -> None:
        super().__init__(polygon, positions=positions, frames=frames, degree=degree)

    def __len__(self) -> int:
        return 2 * len(self.positions) * (int(self.degree) + 1)

    def jet(self, points: Tensor, order: Order) -> Jet:
        frames = torch.view_as_complex(self.frames)
        offsets = points - like(self.polygon.centre, points) - self.positions[:, None]
        z = frames[:, :1] * offsets[..., 0] + frames[:, 1:] * offsets[..., 1]
        inverse = z.conj() / (z.real**2 + z.imag**2)
        square = inverse * inverse
        terms = [Jet(holomorphic_jet([inverse, -square, 2 * square * inverse], frames, order))]
        for _ in range(int(self.degree)):
            terms.append(terms[-1] * Jet.affine(z.conj(), frames.conj(), order))
        return Jet(torch.cat([part for term in terms for part in (term.data.real, term.data.imag)], dim=1))
