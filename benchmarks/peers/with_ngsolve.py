"""NGSolve: a coarse mesh, graded geometrically into singular corners, at rising orders. Each order starts afresh."""

import ngsolve as ng
import numpy as np
from netgen.geom2d import SplineGeometry

from benchmarks.peers.curve import Curve
from benchmarks.peers.problems import CASES, Case

SPACINGS = {"laplace_square": 1.0, "laplace_oscillatory": 0.25, "nonlinear_poisson": 0.35, "torsion_pentagon": 0.3}


def _shares(case: Case) -> np.ndarray:
    """Each corner's share of the layers. Beside a reentrant corner, the convex ones need few."""
    points = np.array(case.vertices) @ [1, 1j]
    reentrant = ((np.roll(points, -1) - points) / (points - np.roll(points, 1))).imag < 0
    return np.where(reentrant, 1, 0.35 if reentrant.any() else 1)


def solve(case: Case, spacing: float, order: int, layers: int | None = None) -> ng.GridFunction:
    """The widest corners get `layers` of grading, by default one fewer than the order."""
    geometry, singular = SplineGeometry(), case.exact is None
    shares = _shares(case) * singular
    corners = [geometry.AppendPoint(*vertex, hpref=share) for vertex, share in zip(case.vertices, shares, strict=True)]
    for start, end in zip(corners, [*corners[1:], corners[0]], strict=True):
        geometry.Append(["line", start, end], bc="rim")
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=spacing))
    if singular:
        mesh.RefineHP(order - 1 if layers is None else layers, factor=0.25)
    space = ng.H1(mesh, order=order, dirichlet="rim")
    (u, v), dx = space.TnT(), ng.dx(bonus_intorder=4)
    solution = ng.GridFunction(space)
    solution.Set(case.lift(ng, ng.x, ng.y), ng.BND, bonus_intorder=4)
    load = ng.LinearForm((case.source(ng, ng.x, ng.y) + ng.Parameter(0)) * v * dx).Assemble()
    if case.nonlinear:
        form = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx + ng.exp(u) * v * dx, symmetric=True)
    else:
        form = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx, symmetric=True)
    residual = solution.vec.CreateVector()
    for _ in range(5 if case.nonlinear else 1):
        form.AssembleLinearization(solution.vec) if case.nonlinear else form.Assemble()
        form.Apply(solution.vec, residual)
        residual -= load.vec
        solution.vec.data -= form.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky") * residual
    return solution


def run(name: str, curve: Curve) -> None:
    def values(points: np.ndarray) -> np.ndarray:
        return solution(solution.space.mesh(*np.ascontiguousarray(points.T)))

    solve(CASES[name], 1.0, 2)
    for order in range(4, 25):
        curve.restart()
        solution = solve(CASES[name], SPACINGS[name], order)
        curve.measure(values)
        if curve.samples[-1][1] < 2e-12 or curve.samples[-1][0] > curve.budget / 20:
            break
