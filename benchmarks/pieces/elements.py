"""Bundled experiments in NGSolve. Each takes a mesh spacing, an order and layers of grading, and starts afresh."""

from collections.abc import Callable, Sequence
from functools import partial

import ngsolve as ng
import numpy as np
from netgen import occ
from ngsolve.comp import SumOfIntegrals

from benchmarks.peers import with_ngsolve
from benchmarks.peers.problems import CASES, L_SHAPE

Values = Callable[[np.ndarray], np.ndarray]
"""From points (M, 2) to the fields (M, F)."""

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
COOK = [(0, 0), (48, 44), (48, 60), (0, 44)]
PROFILE = [(0, 0), (500, 0), (500, 1.5), (1.5, 1.5), (1.5, 35), (15, 35), (15, 36.5), (0, 36.5)]  # in millimetres
EXCHANGER = [(x, y, 1.0) for x in (-4, 4) for y in (-9, -3, 3, 9)] + [(0, y, 1.0) for y in (-6, 0, 6)]
EXCHANGER += [(x, y, 0.4) for x in (-3.2, 3.2) for y in (-6, 0, 6)]


def _polygon(vertices: Sequence[tuple[float, float]]) -> occ.Face:
    plane = occ.WorkPlane().MoveTo(*vertices[0])
    for vertex in vertices[1:]:
        plane.LineTo(*vertex)
    return plane.Close().Face()


def _box(left: float, bottom: float, right: float, top: float) -> occ.Face:
    return _polygon([(left, bottom), (right, bottom), (right, top), (left, top)])


def _disc(x: float, y: float, radius: float, name: str) -> occ.Face:
    face = occ.WorkPlane().Circle(x, y, radius).Face()
    face.edges.name = name
    return face


def _mesh(shape: occ.TopoDS_Shape, spacing: float, layers: int = 0, factor: float = 0.25) -> ng.Mesh:
    mesh = ng.Mesh(occ.OCCGeometry(shape, dim=2).GenerateMesh(maxh=spacing, grading=0.8, curvaturesafety=1))
    if layers:
        mesh.RefineHP(layers, factor=factor)
    return mesh


def _values(field: ng.GridFunction, points: np.ndarray, unit: float = 1.0) -> np.ndarray:
    return field(field.space.mesh(*np.ascontiguousarray(points.T / unit)))


def _solved(field: ng.GridFunction, form: SumOfIntegrals, load: SumOfIntegrals | None = None) -> ng.GridFunction:
    """With the values that `field` has on its Dirichlet edges."""
    matrix = ng.BilinearForm(form, symmetric=True).Assemble().mat
    residual = (-matrix * field.vec).Evaluate()
    if load is not None:
        residual += ng.LinearForm(load).Assemble().vec
    field.vec.data += matrix.Inverse(field.space.FreeDofs(), inverse="sparsecholesky") * residual
    return field


def _plain(name: str, spacing: float, order: int, layers: int) -> Values:
    return partial(_values, with_ngsolve.solve(CASES.get(name, L_SHAPE), spacing, order, layers))


def four_holes(spacing: float, order: int, layers: int) -> Values:
    shape = _box(-0.5, -0.5, 0.5, 0.5)
    shape.edges.name = "rim"
    for x, y in [(0.3, 0.3), (-0.3, 0.3), (-0.3, -0.3), (0.3, -0.3)]:
        shape -= _disc(x, y, 0.1, "hole")
    (mesh := _mesh(shape, spacing, layers)).Curve(order)
    (u, v), field = (space := ng.H1(mesh, order=order, dirichlet="rim|hole")).TnT(), ng.GridFunction(space)
    field.Set(1, definedon=mesh.Boundaries("rim"))
    return partial(_values, _solved(field, ng.grad(u) * ng.grad(v) * ng.dx))


def thermal_bridge(spacing: float, order: int, layers: int) -> Values:
    faces = {"concrete": _box(0, 41.5, 500, 47.5), "wood": _box(0, 36.5, 15, 41.5), "metal": _polygon(PROFILE)}
    faces["insulation"] = _box(0, 0, 500, 41.5) - faces["wood"] - faces["metal"]
    for name, face in faces.items():
        face.faces.name = name
    shape = occ.Glue(list(faces.values()))
    shape.edges.Min(occ.Y).name, shape.edges.Max(occ.Y).name = "inside", "outside"
    for vertex in shape.vertices:
        if 0 < vertex.p[0] < 500:
            vertex.hpref, vertex.maxh = 1, 2
    mesh = _mesh(shape, 1e3 * spacing, layers)
    k = mesh.MaterialCF({"concrete": 1.15, "wood": 0.12, "metal": 230, "insulation": 0.029})
    (u, v), inside = (space := ng.H1(mesh, order=order)).TnT(), ng.ds("inside")
    form = k * ng.grad(u) * ng.grad(v) * ng.dx + u * v / 110 * inside + u * v / 60 * ng.ds("outside")
    return partial(_values, _solved(ng.GridFunction(space), form, 20 / 110 * v * inside), unit=1e-3)


def cook(spacing: float, order: int, layers: int) -> Values:
    shape = _polygon(COOK)
    shape.edges.Min(occ.X).name, shape.edges.Max(occ.X).name, shape.vertices.hpref = "wall", "loaded", 0.5
    shape.vertices.Nearest((0, 44, 0)).hpref = 1
    (u, v), nu = (space := ng.VectorH1(_mesh(shape, spacing, layers), order=order, dirichlet="wall")).TnT(), 1 / 3
    shear = ng.InnerProduct(ng.Sym(ng.Grad(u)), ng.Sym(ng.Grad(v)))
    form = (shear / (1 + nu) + nu / (1 - nu**2) * ng.div(u) * ng.div(v)) * ng.dx
    return partial(_values, _solved(ng.GridFunction(space), form, v[1] / 16 * ng.ds("loaded")))


def cavity(spacing: float, order: int, layers: int, lid: ng.CoefficientFunction | float = 1.0) -> Values:
    """The velocity at Re = 100, by Taylor-Hood elements and Newton's method."""
    shape = occ.Glue([_polygon([SQUARE[i - 1], SQUARE[i], (0.5, 0.5)]) for i in range(4)])  # to halve the corners
    for edge in shape.edges:
        edge.name = "wall" if {0, 1} & {round(edge.center[0], 6), round(edge.center[1], 6)} else "inner"
    (top := shape.edges.Max(occ.Y)).name, top.vertices.hpref = "lid", 1
    mesh = _mesh(shape, spacing, layers, factor=0.35)
    velocities = ng.VectorH1(mesh, order=order, dirichlet="wall|lid")
    space = velocities * ng.H1(mesh, order=order - 1)
    ((u, p), (v, q)), field = space.TnT(), ng.GridFunction(space)
    (w, _), free = field.components, ng.BitArray(space.FreeDofs())
    free[velocities.ndof] = False  # the level of the pressure
    w.Set(ng.CF((lid, 0)), definedon=mesh.Boundaries("lid"))
    w.vec.data = ng.Projector(velocities.GetDofs(mesh.Boundaries("wall")), False) * w.vec
    stokes = ng.InnerProduct(ng.Grad(u), ng.Grad(v)) / 100 - p * ng.div(v) - q * ng.div(u)
    form = ng.BilinearForm(stokes * ng.dx + (ng.Grad(u) * w + ng.Grad(w) * u) * v * ng.dx, condense=True)
    load = ng.LinearForm((ng.Grad(w) * w) * v * ng.dx)
    free &= space.FreeDofs(True)
    for _ in range(12):
        form.Assemble()
        before, loads = w.vec.FV().NumPy().copy(), load.Assemble().vec
        loads.data += form.harmonic_extension_trans * loads
        field.vec.data = ng.Projector(space.FreeDofs(), False) * field.vec
        field.vec.data += form.mat.Inverse(free, inverse="umfpack") * (loads - form.mat * field.vec)
        field.vec.data += form.harmonic_extension * field.vec
        field.vec.data += form.inner_solve * loads
        if np.abs(w.vec.FV().NumPy() - before).max() < 10.0 ** (-order / 3):  # the next change would be its square
            break
    return partial(_values, w)


def heat_exchanger(spacing: float, order: int, times: Sequence[float], nodes: int = 22) -> Values:
    """A column for each time, by the inverse Laplace transform on the parabola of Weideman and Trefethen (2007)."""
    shape = _box(-8, -12, 8, 12)
    shape.edges.name = "rim"
    for x, y, radius in EXCHANGER:
        shape -= _disc(x, y, radius, "large" if radius == 1 else "small")
    (mesh := _mesh(shape, spacing)).Curve(order)
    (u, v), columns = (space := ng.H1(mesh, order=order, complex=True)).TnT(), []
    outside = mesh.BoundaryCF({"rim": 0.1, "large": 5, "small": 1})
    for t in times:
        columns.append(total := ng.GridFunction(space))
        for angle in np.arange(1, nodes, 2) * np.pi / nodes:
            s, slope = nodes / t * (0.1309 - 0.1194 * angle**2 + 0.25j * angle), 0.25j - 0.2388 * angle
            form = (ng.grad(u) * ng.grad(v) + complex(s) * u * v) * ng.dx + u * v * ng.ds
            share = complex(2 * np.exp(s * t) * slope / (1j * t * s))
            total.vec.data += share * _solved(ng.GridFunction(space), form, outside * v * ng.ds).vec
    return lambda points: np.hstack([_values(column, points).real for column in columns])


SOLVERS: dict[str, Callable[[float, int, int], Values]] = {
    **{name: partial(_plain, name) for name in [*CASES, "l_shape"]},
    **{solver.__name__: solver for solver in (four_holes, thermal_bridge, cook, cavity)},
}
