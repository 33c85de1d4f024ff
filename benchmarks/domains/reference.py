"""hp finite elements for a drawn problem, by NGSolve. Nothing here or in the mesh comes from tfi."""

import ngsolve as ng
import numpy as np

from benchmarks.domains.draw import Drawn, Wave
from benchmarks.domains.meshing import faces, graded_mesh, located

LEVELS = [(10, 3e-12), (12, 3e-13), (14, 3e-14), (17, 1e-14)]  # order, and the smallest triangle
AIM = 5e-9


def _wave(wave: Wave) -> ng.CF:
    return wave.mean + wave.amplitude * ng.sin(wave.along_x * ng.x + wave.along_y * ng.y + wave.phase)


def _source(drawn: Drawn, insides: list[np.ndarray]) -> ng.CF:
    if (speck := drawn.speck) is None:
        return _wave(drawn.source)
    if speck.kind == "gaussian":
        x, y = (ng.x - speck.centre[0]) / speck.size, (ng.y - speck.centre[1]) / speck.size
        return _wave(drawn.source) + speck.height * ng.exp(-x * x - y * y)
    heights = [speck.height * float(np.abs(point - speck.centre).max() < speck.size) for point in insides]
    return _wave(drawn.source) + ng.CF(heights)


def solve(drawn: Drawn, points: np.ndarray, order: int, smallest: float) -> np.ndarray:
    """u (M,) at the points (M, 2)."""
    parts = faces(drawn)
    mesh, insides = graded_mesh(drawn, parts, smallest), [np.array(p.representative_point().coords[0]) for p in parts]
    conditions = [condition for loop in drawn.conditions for condition in loop]
    fixed, flux, robin = (
        mesh.Boundaries("|".join(str(i) for i, condition in enumerate(conditions) if condition.kind == kind))
        for kind in ("dirichlet", "flux", "robin")
    )
    k, data = ng.CF(list(map(drawn.conductivity, insides))), ng.CF([_wave(condition.data) for condition in conditions])
    transfer = ng.CF([condition.transfer for condition in conditions])

    space = ng.H1(mesh, order=order, dirichlet=fixed)
    u, v = space.TnT()
    energy = k * ng.grad(u) * ng.grad(v) * ng.dx + transfer * u * v * ng.ds(robin)
    load = ng.LinearForm(
        _source(drawn, insides) * v * ng.dx + data * v * ng.ds(flux) + transfer * data * v * ng.ds(robin)
    ).Assemble()
    form = ng.BilinearForm(energy, symmetric=True, condense=True).Assemble()
    skeleton, identity = form.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky"), ng.IdentityMatrix()
    inverse = (identity + form.harmonic_extension) @ skeleton @ (identity + form.harmonic_extension_trans)

    solution = ng.GridFunction(space)
    solution.Set(data, definedon=fixed)
    # The rounding of the matrix, times the contrast, would show. Residuals taken from gradients are free of it.
    unassembled, residual = ng.BilinearForm(energy, nonassemble=True), solution.vec.CreateVector()
    for _ in range(2):
        unassembled.Apply(solution.vec, residual)
        residual -= load.vec
        solution.vec.data -= (inverse + form.inner_solve) * residual
    return solution(located(mesh, points)).ravel()


def reference(drawn: Drawn, points: np.ndarray) -> tuple[np.ndarray, float]:
    """u, and its doubt: the largest change from a lower order on a shallower mesh, relative to the largest |u|."""
    ng.SetNumThreads(1)
    ng.SetHeapSize(10**8)
    values = solve(drawn, points, *LEVELS[0])
    for level in LEVELS[1:]:
        coarser, values = values, solve(drawn, points, *level)
        if (doubt := float(np.abs(values - coarser).max() / np.abs(values).max())) <= AIM:
            break
    return values, doubt
