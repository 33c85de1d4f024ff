"""Which corner functions a piece gets."""

from functools import lru_cache

import numpy as np
import torch

from tfi_cli.geometry.polygon import Polygon
from tfi_cli.precise.basis import Powers
from tfi_cli.precise.equations import Equations, anchor_of, place_of
from tfi_cli.precise.sizes import Size
from tfi_cli.precise.vertices import HOLLOW, Vertices

MOST_DISTANT = 4  # vertices that a piece does not touch
FIRST_HARMONIC = 6  # the sine units can do the lower degrees
NO_POWERS = Powers(torch.zeros(0, 6, dtype=torch.float64), torch.zeros(0, 5, dtype=torch.float64))


@lru_cache(maxsize=4096)
def _ladder(
    exponents: tuple[float, ...], order: float, product_order: float, conjugates: bool
) -> list[tuple[float, int]]:
    """The (p, n) of each exponent below `order`, and of its products with monomials below `product_order`."""
    terms = {(round(v, 9), 0): v for v in exponents if v < order}
    for v in exponents:
        for degree in range(1, int(np.ceil(product_order - v))):
            for n in range(degree + 1 if conjugates else 1):
                terms.setdefault((round(v + degree - n, 9), n), v + degree - n)
    return [(p, n) for (_, n), p in terms.items()]


def _far_field(order: float) -> list[tuple[float, int]]:
    """From beyond its clearance, a vertex merges with its neighbours into a singularity of no one exponent."""
    return [(p / 2, 0) for p in range(-round(1.2 * order), 2)]


def _multipoles(order: float) -> list[tuple[float, int]]:
    """Beside a round hole, u goes on into it as a series about its centre."""
    return [(float(p), 0) for p in range(-round(2 * order), 1)]


def choose_powers(
    polygon: Polygon, vertices: Vertices, size: Size, equations: Equations, numbers: torch.Tensor
) -> Powers:
    chosen: list[int] = []
    rows: list[tuple[int, float, int, bool, bool]] = []
    near, distances = vertices.facing(polygon)
    touching = int((distances == 0).sum())
    for i, distance in zip(near.tolist(), distances.tolist(), strict=True):
        far = distance > 1.5 * vertices.clearances[i]
        if far and (np.hypot(*(vertices.points[chosen] - vertices.points[i]).T) < distance / 2).any():
            continue
        if len(chosen) == touching + MOST_DISTANT or distance > 2 * polygon.width < polygon.diameter / 10:
            break
        order = size.order * (1 - distance / polygon.diameter / 2)
        products = (
            0
            if not (equations.has_products or vertices.nodes[i] in vertices.curved)
            else order * (0.5 if distance else 0.72)
        )
        exponents = (0.0,) * (vertices.nodes[i] in vertices.jumps) + vertices.exponents[i]
        terms = _far_field(order) if far else _ladder(exponents, order, products, equations.has_conjugates)
        terms = _multipoles(order) if far and vertices.nodes[i] == HOLLOW else terms
        # On the vertex, Re log w would be a point source.
        rows += [(len(chosen), p, n, bool(p or n or distance), p < 0) for p, n in terms]
        chosen += [i] if terms else []
    rows += [(len(chosen), p, 0, True, True) for p in range(FIRST_HARMONIC, size.harmonics + 1)]
    if not rows:
        return NO_POWERS

    points, anchor = np.vstack([vertices.points[chosen], *[polygon.centre][: size.harmonics]]), anchor_of(polygon)
    frames = np.tile([1, 1j], (len(points), 1))
    if equations.anisotropic:
        matrices = equations.media(place_of(points, anchor, equations.material(anchor[None])[0]), numbers)[0]
        frames = matrices[:, 0] + 1j * matrices[:, 1]
    w = ((polygon.outline - points[:, None]) * frames[:, None]).sum(axis=2)
    middle = ((polygon.centre - points) * frames).sum(axis=1)
    middle[middle == 0] = 1  # polynomials have no branch cut to turn away
    angles = np.where(np.abs(w) > 1e-9 * np.abs(w).max(axis=1, keepdims=True), np.angle(w / middle[:, None]), 0)
    frames *= (
        np.exp(-1j * (np.angle(middle) + (angles.min(axis=1) + angles.max(axis=1)) / 2)) / np.abs(w).max(axis=1)
    )[:, None]
    return Powers(torch.tensor(np.hstack([points, frames.real, frames.imag])), torch.tensor(rows, dtype=torch.float64))
