"""Triangles that follow a drawn problem's materials, graded geometrically into every vertex and junction.

Material i is face i, and boundary i is the i-th drawn edge, counted through all loops.
"""

from collections import Counter
from itertools import pairwise

import ngsolve as ng
import numpy as np
import shapely
from netgen import meshing
from netgen.geom2d import SplineGeometry

from benchmarks.domains.draw import Drawn

SPACING = 0.2
ELLIPSE = 1.9  # the least sum of distances from a node to the ends of a side, over its length
GAUSSIAN_REACH = 6  # widths, beyond which it is round-off
Point = tuple[float, float]
Element = tuple[int, list[int]]  # its face or edge, counted from 1, and its points


def faces(drawn: Drawn) -> list[shapely.Polygon]:
    """The parts of the domain within which the data are smooth."""
    lines = shapely.get_parts(drawn.lines).tolist()
    if speck := drawn.speck:
        lines.append(shapely.LinearRing(speck.square(GAUSSIAN_REACH if speck.kind == "gaussian" else 1)))
    parts = shapely.orient_polygons(shapely.get_parts(shapely.polygonize(lines)))
    return [part for part in parts if drawn.domain.contains(part.representative_point())]


def _coarse(drawn: Drawn, parts: list[shapely.Polygon]) -> tuple[meshing.Mesh, list[Point]]:
    """Netgen's mesh, and the nodes at which the faces have corners."""
    left = {
        side: face
        for face, part in enumerate(parts, 1)
        for ring in shapely.get_rings(part)
        for side in pairwise(ring.coords)
    }
    geometry = SplineGeometry()
    nodes = {node: geometry.AppendPoint(*node) for node in sorted({start for start, _ in left})}
    for (start, end), face in left.items():
        if face > (right := left.get((end, start), 0)):
            geometry.Append(["line", nodes[start], nodes[end]], leftdomain=face, rightdomain=right)
    sizes = meshing.MeshingParameters(maxh=SPACING, grading=0.5)
    for node in nodes:
        apart = shapely.linestrings([side for side in left if node not in side])
        sizes.RestrictH(*node, 0, shapely.distance(apart, shapely.Point(node)).min() / 2.5)
    if (speck := drawn.speck) and speck.kind == "gaussian":
        face = 1 + int(shapely.contains_xy(parts, *speck.centre).argmax())
        geometry.SetDomainMaxH(face, 1.5 * speck.size)
    return geometry.GenerateMesh(mp=sizes), list(nodes)


def _boundary(drawn: Drawn, points: list[np.ndarray], triangles: list[Element]) -> list[Element]:
    """The sides that belong to one triangle only, each with the drawn edge that it lies on."""
    edges = shapely.linestrings([side for loop in drawn.loops for side in pairwise([*loop, loop[0]])])
    sides = {side for _, ends in triangles for side in pairwise([*ends, ends[0]])}
    return [
        (int(shapely.distance(edges, shapely.Point((points[a] + points[b]) / 2)).argmin()) + 1, [a, b])
        for a, b in sorted(sides)
        if (b, a) not in sides
    ]


def _bisect(points: list[np.ndarray], triangles: list[Element], nodes: list[Point]) -> list[Element]:
    """Halve sides, the worst first, until no node lies within a side's ellipse of convergence. Adds to `points`."""
    while True:
        sides = np.array([side for _, ends in triangles for side in pairwise([*ends, ends[0]])])
        ends = np.array(points)[sides] @ [1, 1j]
        distances = np.abs(ends[..., None] - np.array(nodes) @ [1, 1j])
        sums = np.where(distances.min(axis=1) < 1e-12, np.inf, distances.sum(axis=1)).min(axis=1)
        ratios = sums / np.abs(ends[:, 0] - ends[:, 1])
        if ratios.min() >= ELLIPSE:
            return triangles
        a, b = sides[ratios.argmin()].tolist()
        points.append((points[a] + points[b]) / 2)
        triangles = [
            (face, [len(points) - 1 if v == moved else v for v in corners])
            for face, corners in triangles
            for moved in ((a, b) if a in corners and b in corners else (None,))
        ]


def _fractions(reach: float, smallest: float) -> list[float]:
    """Of the way out from a node. Layers are thin where u is compared, and thick where only their energy matters."""
    fractions = [1.0]
    while (radius := reach * fractions[-1]) > smallest:
        fractions.append(fractions[-1] * (0.4 if radius > 5e-5 else 0.12))
    return fractions[1:]


def graded_mesh(drawn: Drawn, parts: list[shapely.Polygon], smallest: float) -> ng.Mesh:
    """Triangles shrink to about `smallest` where the kind of condition changes, and to its 2/3 power elsewhere."""
    coarse, nodes = _coarse(drawn, parts)
    points = list(coarse.Coordinates())
    triangles = [(element.index, [v.nr - 1 for v in element.vertices]) for element in coarse.Elements2D()]
    triangles = _bisect(points, triangles, nodes)
    segments = _boundary(drawn, points, triangles)
    conditions = [condition for loop in drawn.conditions for condition in loop]
    fixed = Counter(v for edge, ends in segments if conditions[edge - 1].kind == "dirichlet" for v in ends)

    for node in np.linalg.norm(np.array(points)[:, None] - nodes, axis=2).argmin(axis=0).tolist():
        fan = [(face, np.roll(ends, -ends.index(node)).tolist()) for face, ends in triangles if node in ends]
        neighbours = sorted({v for _, ends in fan for v in ends[1:]})
        reach = min(np.linalg.norm(points[v] - points[node]) for v in neighbours)
        fractions, rays = _fractions(reach, smallest ** (1 if fixed[node] == 1 else 2 / 3)), {}
        for v in neighbours:
            rays[v] = [v, *range(len(points), len(points) + len(fractions)), node]
            points += [points[node] + fraction * (points[v] - points[node]) for fraction in fractions]
        triangles = [triangle for triangle in triangles if node not in triangle[1]]
        for face, (_, first, second) in fan:
            for (a, b), (c, d) in pairwise(zip(rays[first], rays[second], strict=True)):
                if c == d:
                    triangles.append((face, [a, b, c]))
                elif np.linalg.norm(points[a] - points[d]) < np.linalg.norm(points[b] - points[c]):
                    triangles += [(face, [a, b, d]), (face, [a, d, c])]
                else:
                    triangles += [(face, [a, b, c]), (face, [b, d, c])]
        segments = [
            (edge, list(piece))
            for edge, ends in segments
            for piece in pairwise(rays[sum(ends) - node] if node in ends else ends)
        ]

    mesh = meshing.Mesh(dim=2)
    mesh.AddPoints(np.pad(points, [(0, 0), (0, 1)]))
    for dimension, elements, regions in (2, triangles, len(parts)), (1, segments, len(conditions)):
        for i in range(1, regions + 1):
            data = np.array([ends for index, ends in elements if index == i], dtype=np.int32)
            mesh.AddElements(dim=dimension, index=mesh.AddRegion(str(i - 1), dim=dimension), data=data)
    return ng.Mesh(mesh)
