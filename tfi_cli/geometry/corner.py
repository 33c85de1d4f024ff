"""A vertex as an equation sees it."""

from dataclasses import dataclass
from math import pi

import numpy as np

from tfi_cli.geometry.domain import Domain
from tfi_cli.geometry.polygon import Edges

RAYS = (0.5, 0.25, 0.75, 0.1, 0.9)  # where a branch cut is tried, in the angle outside a vertex


def _free_angle(shape: Edges, vertex: int, frame: np.ndarray, angle: float) -> float | None:
    """The direction of a ray from the vertex that never meets the shape."""
    paths = shape.paths if isinstance(shape, Domain) else Domain((shape.vertices,)).paths
    others = [path for edge, path in enumerate(paths) if edge not in (vertex, shape.preceding[vertex])]
    starts, ends = (np.concatenate([path[part] for path in others]) - shape.vertices[vertex] for part in np.s_[:-1, 1:])
    for share in RAYS:
        turn = np.exp(-1j * (direction := angle + share * (2 * pi - angle)))
        a, b = starts @ frame * turn, ends @ frame * turn
        if not (
            (a.imag * b.imag <= 0) & ((a.conj() * b).imag * (b.imag - a.imag) >= 0) & (np.maximum(a.real, b.real) > 0)
        ).any():
            return direction
    return None


@dataclass(frozen=True)
class Corner:
    """One vertex: w = frame . (x - vertex), with `frame` two complex numbers.

    `slants` are the angles in that plane from each edge (leaving, arriving) to the derivative that its condition
    fixes: 0 for Dirichlet, pi/2 for Neumann. The angle of w jumps at `cut`. Without one, or beside a curve, the
    vertex has no functions of its own.
    """

    vertex: int
    frame: np.ndarray
    angle: float
    slants: tuple[float, float]
    cut: float | None

    @classmethod
    def of(cls, shape: Edges, vertex: int, stretch: np.ndarray, fluxes: list[np.ndarray | None]) -> "Corner":
        """`stretch` (2, 2) makes the principal part isotropic; `fluxes` are the directions that flux edges fix."""
        before = shape.preceding[vertex]
        rays, frame = (shape.sides[vertex], -shape.sides[before]), stretch[0] + 1j * shape.senses[vertex] * stretch[1]
        frame = frame * np.exp(-1j * np.angle(frame @ rays[0]))
        frame = frame / np.abs((shape.vertices - shape.vertices[vertex]) @ frame).max()
        first, second = (
            0.0 if flux is None else float(np.angle((frame @ flux) / (frame @ ray)) % pi)
            for flux, ray in zip(fluxes, rays, strict=True)
        )
        angle, curved = (
            float(np.angle(frame @ rays[1]) % (2 * pi)),
            {vertex, before} & set(getattr(shape, "curves", ())),
        )
        return cls(vertex, frame, angle, (first, second), None if curved else _free_angle(shape, vertex, frame, angle))

    def exponents(self, limit: float) -> list[float]:
        ladder = (self.slants[0] - self.slants[1] + pi * np.arange(2 * int(limit) + 3)) / self.angle
        return [float(v) for v in ladder if 0.05 < v < limit]
