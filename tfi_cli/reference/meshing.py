"""A finite element mesh that is graded into the corners."""

from math import sqrt

import numpy as np
from skfem import MeshTri

from tfi_cli.geometry.mesh import delaunay
from tfi_cli.geometry.polygon import Polygon

DEGREE = 4
SMALLEST = 1e-9  # of the diameter
NEGLIGIBLE = 1e-9  # grading stops where r^v is this small


def graded_mesh(polygon: Polygon, exponents: list[float], cells: int) -> MeshTri:
    """About `cells` triangles before grading, on the polygon centred and scaled to a diameter of 1.

    Near a vertex where u goes as r^v, sizes h ~ r^(1 - v / (DEGREE + 1)) spread the error evenly.
    """
    unit = Polygon((polygon.vertices - polygon.centre) / polygon.diameter)
    spacing = sqrt(2.3 * unit.area / cells)
    start = delaunay(unit, spacing)
    mesh = MeshTri(np.ascontiguousarray(start.points.T), np.ascontiguousarray(start.triangles.T))
    v = np.clip(exponents, 0.3, DEGREE + 1)[:, None]
    reach = 8 * spacing
    while True:
        corners = mesh.p[:, mesh.t]
        sizes = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=0).max(axis=0)
        r = np.linalg.norm(corners.mean(axis=1) - unit.vertices[..., None], axis=1)
        wanted = np.where(r < reach, np.minimum(1.5 * spacing * (r / reach) ** (1 - v / (DEGREE + 1)), r), np.inf)
        marked = np.flatnonzero(sizes > np.maximum(wanted, np.maximum(NEGLIGIBLE ** (1 / v), SMALLEST)).min(axis=0))
        if not len(marked):
            return mesh
        mesh = mesh.refined(marked)
