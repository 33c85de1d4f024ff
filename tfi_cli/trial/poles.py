"""Poles just outside the vertices, for what happens there on scales too small for the sine layer.

Two vertices close together look like one from afar, with an exponent that neither has. Poles at geometrically spaced
distances bridge the scales between, as in the lightning solver of Gopal and Trefethen (2019).
"""

from itertools import product

import numpy as np
import torch
from torch import Tensor

from tfi_cli.geometry.corner import Corner
from tfi_cli.geometry.polygon import Polygon, like
from tfi_cli.jet import Jet, Order
from tfi_cli.trial.corners import JetFamily, holomorphic_jet


class Poles(JetFamily):
    """Re and Im of conj(z)^m / z for m up to `degree`, with z = frame . (x - position) of size 1 at the vertex."""

    positions: Tensor
    frames: Tensor
    degree: Tensor

    def __init__(self, polygon: Polygon, positions: Tensor, frames: Tensor, degree: Tensor) -> None:
        super().__init__(polygon, positions=positions, frames=frames, degree=degree)

    @classmethod
    def place(cls, polygon: Polygon, corners: list[Corner], nearest: np.ndarray, ratio: float, degree: int) -> "Poles":
        """Chains from a diameter away: along each outward bisector down to `nearest` (n,), and beyond any edge that
        lies close across from a vertex, since the solution continues there with a mirror image of the corner.
        """
        chains = []
        for corner in corners:
            half = corner.angle / 2
            outward = np.linalg.solve([corner.frame.real, corner.frame.imag], [-np.cos(half), -np.sin(half)])
            chains.append(
                (polygon.vertices[corner.vertex], outward / np.hypot(*outward), nearest[corner.vertex], corner)
            )
        for corner, edge in product(corners, range(len(polygon))):
            offset = polygon.vertices[corner.vertex] - polygon.vertices[edge]
            t, gap = offset @ polygon.sides[edge] / polygon.lengths[edge] ** 2, -offset @ polygon.normals[edge]
            if (corner.vertex - edge) % len(polygon) > 1 and 0 < t < 1 and gap < polygon.diameter / 3:
                chains.append(
                    (polygon.vertices[edge] + t * polygon.sides[edge], polygon.normals[edge], gap * 0.8, corner)
                )
        positions, frames = np.empty((0, 2)), np.empty((0, 2), complex)
        for origin, direction, least, corner in chains:
            distance, earlier = polygon.diameter, positions
            while distance > least:
                position = origin - polygon.centre + distance * direction
                if not (np.hypot(*(earlier - position).T) < 0.5 * (1 - 1 / ratio) * distance).any():  # else shared
                    positions = np.vstack([positions, position])
                    frames = np.vstack([frames, corner.frame / abs(corner.frame @ direction) / distance])
                distance /= ratio
        return cls(polygon, torch.tensor(positions), torch.view_as_real(torch.tensor(frames)), torch.tensor(degree))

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
