"""Generalized barycentric coordinates lambda (n, M) of points (M, 2)."""

from collections.abc import Callable
from functools import lru_cache, reduce
from itertools import accumulate
from operator import mul
from typing import Any

import numpy as np
import torch
from torch import Tensor

from tfi_cli.geometry.polygon import Polygon, cross, like
from tfi_cli.jet import Jet, Order, autograd_jet

Coordinates = Callable[[Any, Tensor, Order], Jet]
"""From a shape that has them, and points."""


def _corner_sines(polygon: Polygon) -> np.ndarray:
    return np.abs(cross(np.roll(polygon.normals, 1, axis=0), polygon.normals))


def wachspress(polygon: Polygon, points: Tensor, order: Order = Order.VALUE) -> Jet:
    """The global form, w_i = det(n_{i-1}, n_i) prod_{j != i-1, i} h_j, valid on edges and at vertices.

    Each h_j is divided by its value at the centre, so the products neither overflow nor vanish at any scale.
    """
    central, factors, _ = _global_form(polygon)
    scaled = polygon.distances(points, order) * like(1 / central, points)
    h = [scaled[j] for j in range(len(polygon))]
    before = list(accumulate(h[:-2], mul))  # before[k] = h_0 ... h_k
    after = list(accumulate(h[:1:-1], mul))[::-1]  # after[k] = h_{k+2} ... h_{n-1}
    products = [reduce(mul, h[1:-1]), after[0], *map(mul, before, after[1:]), before[-1]]
    weights = Jet.stack(products) * like(factors, points)
    return weights * weights.sum().reciprocal()[None]


@lru_cache(maxsize=4096)
def _global_form(polygon: Polygon) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The h_j at the centre, the factor of each w_i, and the j in its product."""
    central, count = polygon.depths(polygon.centre[None]), len(polygon)
    factors = _corner_sines(polygon)[:, None] / (central * np.roll(central, 1) / polygon.diameter**2)
    return central, factors / factors.sum(), (np.arange(count)[:, None] + np.arange(1, count - 1)) % count


def wachspress_by_complex_steps(polygon: Polygon, points: np.ndarray) -> np.ndarray:
    """The same with their gradients, (3, n, M), in NumPy, which is quicker for a few points and a few vertices."""
    central, factors, others = _global_form(polygon)
    step = 1e-20 * polygon.width
    h = (polygon.depths(points) - 1j * step * polygon.normals.T[..., None]) / central
    weights = factors * h[:, others].prod(axis=2)
    weights /= weights.sum(axis=1, keepdims=True)
    return np.concatenate([weights[:1].real, weights.imag / step])


def wachspress_from_distances(polygon: Polygon, points: Tensor) -> Tensor:
    """w_i = det(n_{i-1}, n_i) / (h_{i-1} h_i) (Floater, Gillette and Sukumar). Interior points only."""
    h = polygon.distances(points, Order.VALUE).value
    weights = like(_corner_sines(polygon)[:, None], points) / (h * h.roll(1, 0))
    return weights / weights.sum(0)


def _triangle_areas(polygon: Polygon, points: Tensor) -> Tensor:
    return polygon.distances(points, Order.VALUE).value * like(polygon.lengths[:, None] / 2, points)


def wachspress_from_areas(polygon: Polygon, points: Tensor) -> Tensor:
    """w_i = B_i / (A_{i-1} A_i) (Meyer et al.). Interior points only."""
    ears = np.abs(cross(np.roll(polygon.sides, 1, axis=0), polygon.sides)) / 2
    areas = _triangle_areas(polygon, points)
    weights = like(ears[:, None], points) / (areas * areas.roll(1, 0))
    return weights / weights.sum(0)


def _moment_coordinates(quadrilateral: Polygon, points: Tensor, rho: Tensor) -> Tensor:
    """Solve Dieci and Difonzo's 4 x 4 system: linear precision, and rho (4, M) with alternating signs."""
    centre = like(quadrilateral.centre, points)
    spokes = (like(quadrilateral.vertices, points) - centre).T.expand(len(points), 2, 4)
    moment = (rho.T * like([1, -1, 1, -1], points))[:, None]
    one = torch.ones_like(points[:, :1])
    system = torch.cat([torch.ones_like(moment), spokes, moment], dim=1)
    return torch.linalg.solve(system, torch.cat([one, points - centre, 0 * one], dim=1)).T


def wachspress_from_moments(quadrilateral: Polygon, points: Tensor) -> Tensor:
    """The 4 x 4 system with rho_i = A_{i-1} A_i."""
    areas = _triangle_areas(quadrilateral, points)
    return _moment_coordinates(quadrilateral, points, areas * areas.roll(1, 0))


def mean_value(quadrilateral: Polygon, points: Tensor, order: Order = Order.VALUE) -> Jet:
    """The 4 x 4 system with rho_i the distance to vertex i. Only continuous at the vertices."""

    def coordinates(x: Tensor) -> Tensor:
        return _moment_coordinates(quadrilateral, x, (x - like(quadrilateral.vertices, x)[:, None]).norm(dim=2))

    def coordinate(i: int) -> Jet:
        return autograd_jet(lambda x: coordinates(x)[i], points, order)

    if order == Order.VALUE:
        return Jet(coordinates(points)[None])
    return Jet(Jet.stack([coordinate(i) for i in range(4)]).data.detach())
