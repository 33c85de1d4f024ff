"""A vertex as an equation sees it."""

from dataclasses import dataclass
from math import pi

import numpy as np

from tfi_cli.geometry.polygon import Polygon


@dataclass(frozen=True)
class Corner:
    """One vertex: w = frame . (x - vertex), with `frame` two complex numbers.

    `slants` are the angles in that plane from each edge (leaving, arriving) to the derivative that its condition
    fixes: 0 for Dirichlet, pi/2 for Neumann.
    """

    vertex: int
    frame: np.ndarray
    angle: float
    slants: tuple[float, float]

    @classmethod
    def of(cls, polygon: Polygon, vertex: int, stretch: np.ndarray, fluxes: list[np.ndarray | None]) -> "Corner":
        """`stretch` (2, 2) makes the principal part isotropic; `fluxes` are the directions that flux edges fix."""
        rays = polygon.sides[vertex], -polygon.sides[vertex - 1]
        frame = stretch[0] + 1j * stretch[1]
        if ((frame @ rays[1]) / (frame @ rays[0])).imag < 0:
            frame = frame.conj()
        frame = frame * np.exp(-1j * np.angle(frame @ rays[0]))
        frame = frame / np.abs((polygon.vertices - polygon.vertices[vertex]) @ frame).max()
        first, second = (
            0.0 if flux is None else float(np.angle((frame @ flux) / (frame @ ray)) % pi)
            for flux, ray in zip(fluxes, rays, strict=True)
        )
        return cls(vertex, frame, float(np.angle(frame @ rays[1])), (first, second))

    def exponents(self, limit: float) -> list[float]:
        ladder = (self.slants[0] - self.slants[1] + pi * np.arange(int(limit) + 2)) / self.angle
        return [float(v) for v in ladder if 0.05 < v < limit]
