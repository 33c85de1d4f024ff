"""Which corner functions a piece gets."""

from functools import lru_cache

import numpy as np
import torch

from tfi_cli.geometry.polygon import Polygon
from tfi_cli.precise.layout.equations import Equations, anchor_of, place_of
from tfi_cli.precise.layout.vertices import HOLLOW, Vertices
from tfi_cli.precise.pieces.basis import Powers
from tfi_cli.precise.sizes import Size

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


def _of_a_system(exponents: tuple[float, ...], ranks: np.ndarray, poles: int) -> dict[tuple[float, int], np.ndarray]:
    """The (p, n), each with the fields that have it: for isotropic media r^v comes as w^v and as w^(v - 1) conj(w).

    A field that is of a higher rank than its group's lowest is a derivative, and has only the first.
    """
    users: dict[tuple[float, int], np.ndarray] = {}
    for field, rank in enumerate(ranks.tolist()):
        degrees = [*(v - rank for v in exponents), *(-float(p) for p in range(poles))]
        for term in [
            *((d, 0) for d in degrees),
            *((d - 1, 1) for d in degrees + [1.0] * bool(poles) if rank <= 0 or not d),
        ]:
            users.setdefault((round(term[0], 12), term[1]), np.zeros(len(ranks), bool))[field] = True
    return users


def choose_powers(
    polygon: Polygon, vertices: Vertices, size: Size, equations: Equations, numbers: torch.Tensor
) -> tuple[Powers, torch.Tensor | None]:
    """For a system, also which of them (fields, len) each field has."""
    ranks = equations.problem.coupling.ranks if equations.problem.system else None
    wanted: list[np.ndarray] = []
    chosen: list[int] = []
    rows: list[tuple[int, float, int, bool, bool]] = []
    near, distances = vertices.facing(polygon)
    touching = int((distances == 0).sum())
    for i, distance in zip(near.tolist(), distances.tolist(), strict=True):
        far = distance > 1.5 * vertices.clearances[i] and (ranks is None or vertices.nodes[i] < 0)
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
        if ranks is not None:
            users = _of_a_system(exponents, ranks, round(1.3 * order) if far and vertices.nodes[i] == HOLLOW else 0)
            terms, wanted = list(users), [*wanted, *users.values()]
        # On the vertex, Re log w would be a point source, except in a pressure.
        real = [bool(p or n or distance or (ranks is not None and (ranks[users[p, n]] > 0).all())) for p, n in terms]
        rows += [(len(chosen), p, n, has_real, p < 0) for (p, n), has_real in zip(terms, real, strict=True)]
        chosen += [i] if terms else []
    rows += [(len(chosen), p, 0, True, True) for p in range(FIRST_HARMONIC, size.harmonics + 1)]
    if not rows:
        return NO_POWERS, None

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
    powers = Powers(
        torch.tensor(np.hstack([points, frames.real, frames.imag])), torch.tensor(rows, dtype=torch.float64)
    )
    return powers, None if ranks is None else torch.tensor(np.array(wanted * 2).T)
