"""Linear problems by quartic finite elements (scikit-fem), which share no numerics with the networks."""

from typing import Any

import numpy as np
import torch
from scipy.sparse.linalg import eigsh, splu
from scipy.spatial import KDTree
from skfem import Basis, BilinearForm, ElementTriP4, FacetBasis, LinearForm, condense
from sympy import Expr
from torch import Tensor

from tfi_cli.formula.program import of_position
from tfi_cli.formula.switches import can_jump
from tfi_cli.problem.start import data_size
from tfi_cli.problem.statement import Problem
from tfi_cli.problem.structure import Linear, is_elliptic, is_isotropic, linear_parts
from tfi_cli.reference.meshing import graded_mesh
from tfi_cli.trial.interpolant import find_jumps


def solvable_parts(problem: Problem) -> Linear | None:
    if (
        not problem.has_wachspress
        or problem.system
        or problem.sources
        or problem.periods
        or problem.axis
        or any(map(can_jump, problem.flux))
    ):
        return None
    parts = linear_parts(problem)
    fits = parts is not None and is_elliptic(problem, parts) and (not parts.robin or is_isotropic(problem, parts))
    return parts if fits else None


class FiniteElements:
    """The problem, assembled on its polygon scaled to a diameter of 1. Parameters and unknowns must be fixed."""

    def __init__(self, problem: Problem, cells: int = 3000) -> None:
        parts = solvable_parts(problem)
        assert parts is not None
        self.problem, self.polygon, self.parts = problem, problem.polygon, parts
        jumps = find_jumps(self.polygon, problem.dirichlet, data_size(problem))
        exponents = [0 if c.vertex in jumps else min(c.exponents(5), default=5) for c in problem.corners]
        self.mesh = graded_mesh(self.polygon, exponents, cells)
        self.basis = Basis(self.mesh, ElementTriP4(), intorder=9)
        self.matrix, self.load = self._interior()
        self.values, self.fixed = self.basis.zeros(), np.zeros(self.basis.N, bool)
        facets = self.mesh.boundary_facets()
        nearest = np.abs(
            self.polygon.depths(self._physical(self.mesh.p[:, self.mesh.facets[:, facets]].mean(1)))
        ).argmin(0)
        for edge in range(len(self.polygon)):
            self._apply_condition(edge, facets[nearest == edge])

    def _physical(self, unit: np.ndarray) -> np.ndarray:
        """(2, ...) to (..., 2)."""
        return self.polygon.centre + self.polygon.diameter * np.moveaxis(unit, 0, -1)

    def _at(self, expression: Expr, basis: Any) -> np.ndarray:
        return of_position(expression)(torch.tensor(self._physical(np.asarray(basis.global_coordinates())))).numpy()

    def _mass(self, density: np.ndarray, basis: Any) -> Any:
        return BilinearForm(lambda u, v, _: density * u * v).assemble(basis)

    def _interior(self) -> tuple[Any, np.ndarray]:
        size, parts = self.polygon.diameter, self.parts
        xx, xy, yy = (self._at(k, self.basis) for k in parts.conductivity)
        b_x, b_y = (size * self._at(b, self.basis) for b in parts.drift)
        c, f = (size**2 * self._at(term, self.basis) for term in (parts.reaction, parts.source))

        def weak(u: Any, v: Any, _: Any) -> np.ndarray:
            (u_x, u_y), (v_x, v_y) = u.grad, v.grad
            return (xx * u_x + xy * u_y) * v_x + (xy * u_x + yy * u_y) * v_y + (b_x * u_x + b_y * u_y + c * u) * v

        return BilinearForm(weak).assemble(self.basis), LinearForm(lambda v, _: f * v).assemble(self.basis)

    def _apply_condition(self, edge: int, facets: np.ndarray) -> None:
        polygon = self.polygon
        if edge in self.parts.robin:
            rim = FacetBasis(self.mesh, self.basis.elem, facets=facets, intorder=9)
            k = polygon.diameter * self._at(self.parts.conductivity[0], rim)
            beta, gamma = (k * self._at(term, rim) for term in self.parts.robin[edge])
            self.matrix += self._mass(beta, rim)
            self.load += LinearForm(lambda v, _: gamma * v).assemble(rim)
            return
        dofs = self.basis.get_dofs(facets).all()
        offsets = self._physical(self.basis.doflocs[:, dofs]) - polygon.vertices[edge]
        t = np.clip(offsets @ polygon.sides[edge] / polygon.lengths[edge] ** 2, 0, 1)
        self.values[dofs], self.fixed[dofs] = self.problem.dirichlet[edge](torch.tensor(t)).numpy(), True

    def solve(self) -> "FiniteElements":
        free = np.flatnonzero(~self.fixed)
        matrix, load = condense(self.matrix, self.load, x=self.values, I=free, expand=False)
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.01, "options": {"SymmetricMode": True}}
        self.values[free] = splu(matrix.tocsc(), **options).solve(load)
        return self

    def eigenvalues(self, count: int) -> list[float]:
        """The lowest, for an operator that has no negative ones."""
        mass = self._mass(self.polygon.diameter**2 * self._at(self.parts.mass, self.basis), self.basis)
        matrix, mass = condense(self.matrix, mass, I=np.flatnonzero(~self.fixed), expand=False)
        shift = -1e-4 * np.median(matrix.diagonal() / mass.diagonal())
        return sorted(eigsh(matrix, count + 2, mass, sigma=shift, return_eigenvectors=False).tolist())[:count]

    def _locate(self, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The triangle of each point, the point's reference coordinates (2, M), and the inverse Jacobian (M, 2, 2)."""
        corners = self.mesh.p.T[self.mesh.t.T]
        inverses = np.linalg.inv((corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1))
        tree = KDTree(corners.mean(axis=1))
        cells, local, todo = np.zeros(len(unit), int), np.zeros_like(unit), np.arange(len(unit))
        for neighbours in (4, 32, 256):
            near = tree.query(unit[todo], min(neighbours, len(corners)))[1]
            guesses = np.einsum("mkij,mkj->mki", inverses[near], unit[todo, None] - corners[near, 0])
            depth = np.minimum(guesses.min(axis=2), 1 - guesses.sum(axis=2))
            best = np.arange(len(todo)), depth.argmax(axis=1)
            cells[todo], local[todo] = near[best], guesses[best]
            todo = todo[depth[best] < -1e-9]
        return cells, local.T, inverses[cells]

    def __call__(self, points: Tensor) -> Tensor:
        """(u, u_x, u_y) at points (M, 2), after `solve`."""
        cells, local, inverses = self._locate((points.numpy() - self.polygon.centre) / self.polygon.diameter)
        u, slope = np.zeros(len(cells)), np.zeros_like(local)
        for i, dofs in enumerate(self.basis.element_dofs):
            shape, gradient = self.basis.elem.lbasis(local, i)
            u, slope = u + self.values[dofs[cells]] * shape, slope + self.values[dofs[cells]] * gradient
        return torch.tensor(np.vstack([u, np.einsum("im,mij->jm", slope, inverses) / self.polygon.diameter]))
