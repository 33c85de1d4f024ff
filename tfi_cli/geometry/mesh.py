"""Triangulations of a polygon."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tfi_cli.geometry.polygon import Polygon, cross

TEST_POINTS = 28_000


@dataclass(frozen=True)
class Mesh:
    """Points (M, 2) and triangles (T, 3)."""

    points: np.ndarray
    triangles: np.ndarray


def fan(polygon: Polygon, count: int = TEST_POINTS) -> Mesh:
    """About `count` points, for tests and figures: an even lattice on each triangle (centre, edge).

    The outermost points lie a millionth of a diameter inside, since derivatives may be infinite at a vertex.
    """
    k = max(2 if polygon.straight is polygon else 5, round(np.sqrt(2 * count / len(polygon)) - 1.5))
    ring, step = np.tril_indices(k + 1)
    here = np.arange(k * (k + 1) // 2)
    outer = here + ring[here] + 1
    upward, downward = np.stack([here, outer, outer + 1], 1), np.stack([here, outer + 1, here + 1], 1)
    triangles = np.concatenate([upward, downward[step[here] < ring[here]]])
    spokes = polygon.vertices - (centre := polygon.straight.centre)
    offsets = (ring[:, None] * spokes[:, None] + step[:, None] * polygon.sides[:, None]) * (1 - 1e-6) / k
    shifts = len(ring) * np.arange(len(polygon))[:, None, None]
    return Mesh(polygon.mapped(centre + offsets.reshape(-1, 2))[0], (triangles + shifts).reshape(-1, 3))


def fans(polygons: list[Polygon], count: int = TEST_POINTS) -> Mesh:
    """The same on several polygons. Half of the points are shared out evenly, and half by area."""
    areas = np.array([polygon.area for polygon in polygons])
    shares = (areas / areas.sum() + 1 / len(areas)) / 2
    meshes = [fan(polygon, round(count * share)) for polygon, share in zip(polygons, shares, strict=True)]
    starts = np.cumsum([0, *(len(mesh.points) for mesh in meshes[:-1])])
    triangles = [mesh.triangles + start for mesh, start in zip(meshes, starts, strict=True)]
    return Mesh(np.concatenate([mesh.points for mesh in meshes]), np.concatenate(triangles))


def interior_nodes(polygon: Polygon, spacing: float, levels: int = 0, band: float = 0.2) -> np.ndarray:
    """A lattice whose spacing halves `levels` times: within `band` widths of the boundary, then half that."""
    tangent = polygon.sides[polygon.lengths.argmax()] / polygon.lengths.max()
    frame = np.array([tangent, [-tangent[1], tangent[0]]])
    reach = np.abs((polygon.vertices - polygon.centre) @ frame.T).max(axis=0)
    finest, stride = spacing / 2**levels, 2**levels
    rows, columns = int(reach[1] / finest / 0.75**0.5) + 1, int(reach[0] / finest) + 1
    j, i = (axis.ravel() for axis in np.mgrid[-rows : rows + 1, -columns : columns + 1])
    i = i - j // 2
    points = polygon.centre + finest * np.stack([i + j / 2, j * 0.75**0.5], axis=1) @ frame
    depth = polygon.depths(points).min(axis=0)
    keep = (i % stride == 0) & (j % stride == 0)
    for level in range(levels):
        stride //= 2
        keep |= (i % stride == 0) & (j % stride == 0) & (depth < band * polygon.width / 2**level)
    return points[keep & (depth > 0.4 * finest)]


def delaunay(polygon: Polygon, spacing: float) -> Mesh:
    """A Delaunay mesh of triangles with sides of about `spacing`."""
    from scipy.spatial import Delaunay

    rim = [
        vertex + np.linspace(0, 1, max(1, round(length / spacing)), endpoint=False)[:, None] * side
        for vertex, side, length in zip(polygon.vertices, polygon.sides, polygon.lengths, strict=True)
    ]
    points = np.concatenate([*rim, interior_nodes(polygon, spacing)])
    unit = (points - polygon.centre) / spacing
    triangles = Delaunay(unit).simplices
    a, b, c = unit[triangles.T]
    return Mesh(points, triangles[np.abs(cross(b - a, c - a)) > 1e-9])  # rounding leaves slivers along straight sides


def spacing_for(polygon: Polygon, wanted: int, count: Callable[[float], int]) -> float:
    """The spacing at which `count` comes nearest to `wanted`."""
    spacing, misses = np.sqrt(polygon.area / wanted), {}
    for attempt in range(16):
        found = count(spacing)
        misses[spacing] = abs(found - wanted)
        if misses[spacing] <= 0.005 * wanted:
            break
        spacing *= (max(found, 0.5) / wanted) ** (0.5 if attempt < 4 else 0.25)
    return min(misses, key=misses.__getitem__)
