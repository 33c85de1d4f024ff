"""Triangles that follow a drawn problem's materials, graded geometrically into every vertex and junction.

Material i is face i, and boundary i is the i-th drawn edge, counted through all loops. Points are complex
numbers. Those on an arc lie on it exactly, and a deformation bends the sides between them onto it.
"""

from collections import Counter
from itertools import pairwise
from math import ceil

import ngsolve as ng
import numpy as np
import shapely
from netgen import meshing
from netgen.geom2d import SplineGeometry

from benchmarks.domains.draw import Drawn
from benchmarks.domains.loops import Edge, coordinates, cut, nodes, traces

SPACING = 0.2
ELLIPSE = 1.9  # the least sum of distances from a node to the ends of a side, over its length
GAUSSIAN_REACH = 6  # widths, beyond which it is round-off
SIDE_TURN = 0.25  # radians, about the most that a side on an arc turns
ARC_ORDER = 10  # of the deformation, which then follows such a side to round-off
CANDIDATES = 4  # triangles in which a point is sought
Element = tuple[int, list[int]]  # its face or edge, counted from 1, and its points


class Points(list[complex]):
    """The points of a mesh. `centres` has that of the arc between two of them, where there is one."""

    def __init__(self, points: np.ndarray, centres: dict[frozenset[int], complex]) -> None:
        super().__init__(points)
        self.centres = centres

    def side(self, a: int, b: int) -> Edge:
        centre = self.centres.get(frozenset((a, b)))
        return Edge(self[a], self[b], 0.0 if centre is None else np.angle((self[b] - centre) / (self[a] - centre)))

    def divide(self, a: int, b: int, fractions: list[float]) -> list[int]:
        """Add points at falling fractions of the side from a to b. Returns all of its points, from b to a."""
        chain = [b, *range(len(self), len(self) + len(fractions)), a]
        self.extend(self.side(a, b).at(np.array(fractions)))
        if (centre := self.centres.pop(frozenset((a, b)), None)) is not None:
            self.centres |= dict.fromkeys(map(frozenset, pairwise(chain)), centre)
        return chain


def _lines(drawn: Drawn) -> list[Edge]:
    if (speck := drawn.speck) is None:
        return drawn.lines
    return drawn.lines + cut([speck.square(GAUSSIAN_REACH if speck.kind == "gaussian" else 1)])


def faces(drawn: Drawn) -> list[shapely.Polygon]:
    """The parts of the domain within which the data are smooth, with their arcs traced."""
    parts = shapely.orient_polygons(shapely.get_parts(shapely.polygonize(traces(_lines(drawn)))))
    return [part for part in parts if drawn.domain.contains(part.representative_point())]


def _faces_on_the_left(drawn: Drawn, parts: list[shapely.Polygon]) -> dict[Edge, int]:
    by_first_chord = {}
    for line in _lines(drawn):
        trace = list(map(tuple, line.trace()))
        by_first_chord |= {(trace[0], trace[1]): line, (trace[-1], trace[-2]): line.backwards()}
    return {
        by_first_chord[chord]: face
        for face, part in enumerate(parts, 1)
        for ring in shapely.get_rings(part)
        for chord in pairwise(ring.coords)
        if chord in by_first_chord
    }


def _sizes(lines: list[Edge]) -> meshing.MeshingParameters:
    """Small beside a node's distance from other lines, and on an arc so small that a side bulges little into a gap."""
    sizes, traced = meshing.MeshingParameters(maxh=SPACING, grading=0.5), traces(lines)

    def clearance(point: np.ndarray, *ends: complex) -> float:
        apart = [{line.start, line.end}.isdisjoint(ends) for line in lines]
        return shapely.distance(traced[apart], shapely.Point(point)).min(initial=1)

    for node in nodes(lines):
        sizes.RestrictH(node.real, node.imag, 0, clearance(coordinates(node), node) / 2.5)
    for arc in (line for line in lines if line.turn):
        for point in arc.trace():
            gap = clearance(point, arc.start, arc.end)
            sizes.RestrictH(*point, 0, min(SIDE_TURN * arc.radius, np.sqrt(gap * arc.radius) / 2))
    return sizes


def _coarse(drawn: Drawn, parts: list[shapely.Polygon]) -> tuple[Points, list[Element], np.ndarray]:
    """Netgen's points and triangles, and the nodes at which the faces have corners."""
    left = _faces_on_the_left(drawn, parts)
    lines = [line for line, face in left.items() if face > left.get(line.backwards(), 0)]
    geometry = SplineGeometry()

    def added(point: complex) -> int:
        return geometry.AppendPoint(point.real, point.imag)

    numbers = {node: added(node) for node in nodes(lines)}
    splines = []  # the line that each is part of
    for line in lines:
        beside = {"leftdomain": left[line], "rightdomain": left.get(line.backwards(), 0)}
        if not line.turn:
            geometry.Append(["line", numbers[line.start], numbers[line.end]], **beside)
            splines.append(line)
            continue
        # A rational quadratic whose middle point is where the end tangents meet is exactly an arc.
        count = ceil(abs(line.turn) / 2)
        joints = [numbers[line.start], *map(added, line.at(np.arange(1, count) / count)), numbers[line.end]]
        radii = line.at((np.arange(count) + 0.5) / count) - line.centre
        middles = line.centre + radii / np.cos(line.turn / count / 2)
        for (start, end), middle in zip(pairwise(joints), middles, strict=True):
            geometry.Append(["spline3", start, added(middle), end], **beside)
            splines.append(line)
    if (speck := drawn.speck) and speck.kind == "gaussian":
        face = 1 + int(shapely.contains_xy(parts, *speck.centre).argmax())
        geometry.SetDomainMaxH(face, 1.5 * speck.size)
    mesh = geometry.GenerateMesh(mp=_sizes(lines))
    centres = {
        frozenset(v.nr - 1 for v in segment.vertices): line.centre
        for segment in mesh.Elements1D()
        if (line := splines[segment.index - 1]).turn
    }
    triangles = [(element.index, [v.nr - 1 for v in element.vertices]) for element in mesh.Elements2D()]
    return Points(mesh.Coordinates() @ [1, 1j], centres), triangles, nodes(lines)


def _boundary(drawn: Drawn, points: Points, triangles: list[Element]) -> list[Element]:
    """The sides that belong to one triangle only, each with the drawn edge that it lies on."""
    edges = traces([edge for loop in drawn.loops for edge in loop.edges])
    sides = {side for _, ends in triangles for side in pairwise([*ends, ends[0]])}
    return [
        (int(shapely.distance(edges, shapely.Point(coordinates(points.side(a, b).at(0.5)))).argmin()) + 1, [a, b])
        for a, b in sorted(sides)
        if (b, a) not in sides
    ]


def _bisect(points: Points, triangles: list[Element], singular: np.ndarray) -> list[Element]:
    """Halve sides, the worst first, until no node lies within a side's ellipse of convergence. Adds to `points`."""
    while True:
        sides = np.array([side for _, ends in triangles for side in pairwise([*ends, ends[0]])])
        ends = np.array(points)[sides]
        distances = np.abs(ends[..., None] - singular)
        sums = np.where(distances.min(axis=1) < 1e-12, np.inf, distances.sum(axis=1)).min(axis=1)
        ratios = sums / np.abs(ends[:, 0] - ends[:, 1])
        if ratios.min() >= ELLIPSE:
            return triangles
        a, b = sides[ratios.argmin()].tolist()
        _, middle, _ = points.divide(a, b, [0.5])
        triangles = [
            (face, [middle if v == moved else v for v in corners])
            for face, corners in triangles
            for moved in ((a, b) if a in corners and b in corners else (None,))
        ]


def _fractions(reach: float, smallest: float) -> list[float]:
    """Of the way out from a node. Layers are thin where u is compared, and thick where only their energy matters."""
    fractions = [1.0]
    while (radius := reach * fractions[-1]) > smallest:
        fractions.append(fractions[-1] * (0.4 if radius > 5e-5 else 0.12))
    return fractions[1:]


def _deformation(mesh: ng.Mesh, points: Points) -> ng.GridFunction:
    """Each bulge is fitted by the shape functions of its own side, which run from the lower point to the higher."""
    deformation = ng.GridFunction(ng.VectorH1(mesh, order=ARC_ORDER))
    along_x, along_y = deformation.components
    segment = next(iter(mesh.Elements(ng.BND)))
    element, fractions = along_x.space.GetFE(segment), (1 - np.cos(np.linspace(0, np.pi, 3 * ARC_ORDER))) / 2
    places = 1 - fractions if segment.vertices[0].nr < segment.vertices[1].nr else fractions
    fit = np.linalg.pinv(np.array([list(element.CalcShape(place))[2:] for place in places]))
    for side in mesh.edges:
        if (arc := points.side(*sorted(v.nr for v in side.vertices))).turn:
            unknowns, weights = list(along_x.space.GetDofNrs(side)), fit @ arc.bulge(fractions)
            along_x.vec.FV().NumPy()[unknowns], along_y.vec.FV().NumPy()[unknowns] = weights.real, weights.imag
    return deformation


def graded_mesh(drawn: Drawn, parts: list[shapely.Polygon], smallest: float) -> ng.Mesh:
    """Triangles shrink to about `smallest` where the kind of condition changes, and to its 2/3 power elsewhere."""
    points, triangles, singular = _coarse(drawn, parts)
    triangles = _bisect(points, triangles, singular)
    segments = _boundary(drawn, points, triangles)
    conditions = [condition for loop in drawn.conditions for condition in loop]
    fixed = Counter(v for edge, ends in segments if conditions[edge - 1].kind == "dirichlet" for v in ends)

    for node in np.abs(np.array(points)[:, None] - singular).argmin(axis=0).tolist():
        fan = [(face, np.roll(ends, -ends.index(node)).tolist()) for face, ends in triangles if node in ends]
        neighbours = sorted({v for _, ends in fan for v in ends[1:]})
        reach = min(abs(points[v] - points[node]) for v in neighbours)
        fractions = _fractions(reach, smallest ** (1 if fixed[node] == 1 else 2 / 3))
        rays = {v: points.divide(node, v, fractions) for v in neighbours}
        triangles = [triangle for triangle in triangles if node not in triangle[1]]
        for face, (_, first, second) in fan:
            for (a, b), (c, d) in pairwise(zip(rays[first], rays[second], strict=True)):
                if c == d:
                    triangles.append((face, [a, b, c]))
                elif abs(points[a] - points[d]) < abs(points[b] - points[c]):
                    triangles += [(face, [a, b, d]), (face, [a, d, c])]
                else:
                    triangles += [(face, [a, b, c]), (face, [b, d, c])]
        segments = [
            (edge, list(piece))
            for edge, ends in segments
            for piece in pairwise(rays[sum(ends) - node] if node in ends else ends)
        ]

    mesh = meshing.Mesh(dim=2)
    mesh.AddPoints(np.pad(coordinates(np.array(points)), [(0, 0), (0, 1)]))
    for dimension, elements, regions in (2, triangles, len(parts)), (1, segments, len(conditions)):
        for i in range(1, regions + 1):
            data = np.array([ends for index, ends in elements if index == i], dtype=np.int32)
            mesh.AddElements(dim=dimension, index=mesh.AddRegion(str(i - 1), dim=dimension), data=data)
    graded = ng.Mesh(mesh)
    if points.centres:
        graded.SetDeformation(_deformation(graded, points))
    return graded


def located(mesh: ng.Mesh, points: np.ndarray) -> np.ndarray:
    """The points (M, 2) as NGSolve's, whose own search ignores a deformation.

    Newton's method inverts the maps of the few triangles that come nearest to holding each point when straight.
    """
    corners = mesh.ngmesh.Coordinates()[[[v.nr for v in element.vertices] for element in mesh.Elements()]]
    inverses = np.linalg.inv((corners[:, :2] - corners[:, 2:]).mT)
    local = np.einsum("tij,mtj->mti", inverses, points[:, None] - corners[:, 2])

    def depth(local: np.ndarray) -> np.ndarray:
        return np.minimum(local.min(axis=-1), 1 - local.sum(axis=-1))

    nearest = np.argsort(-depth(local))[:, :CANDIDATES]
    local = np.take_along_axis(local, nearest[..., None], axis=1).reshape(-1, 2)
    found = mesh.MapToAllElements(ng.IntegrationRule([(0, 0)], [1]), ng.VOL)[nearest.ravel()]
    for _ in range(8):
        found["x"], found["y"] = local.T
        misses = points.repeat(CANDIDATES, axis=0) - ng.CF((ng.x, ng.y))(found)
        jacobians = ng.specialcf.JacobianMatrix(2)(found).reshape(-1, 2, 2)
        local = np.clip(local + np.linalg.solve(jacobians, misses[..., None])[..., 0], -0.1, 1.1)
    depths = np.where(np.abs(misses).max(axis=1) < 1e-13, depth(local), -np.inf).reshape(-1, CANDIDATES)
    if (outside := depths.max(axis=1) < -1e-9).any():
        raise ValueError(f"No triangle holds the points {points[outside].tolist()}.")
    return found.reshape(-1, CANDIDATES)[np.arange(len(points)), depths.argmax(axis=1)]
