"""NGSolve in the race, over meshes and orders, and the true values for both solvers."""

from functools import partial

import ngsolve as ng
import numpy as np
import shapely

from benchmarks.peers.problems import CASES, L_SHAPE
from benchmarks.peers.with_ngsolve import solve
from benchmarks.pieces.race import TARGET, Finish, first_to_finish

PROBLEMS = {"l_shape": L_SHAPE, "laplace_oscillatory": CASES["laplace_oscillatory"]}
MESHES = {  # spacing, and layers at the reentrant corner
    "l_shape": [(spacing, layers) for spacing in (0.5, 0.3, 0.2) for layers in (8, 9, 10)],
    "laplace_oscillatory": [(spacing, 0) for spacing in (0.5, 0.35, 0.25, 0.18, 0.12)],
}
ORDERS = range(10, 25)
PUBLISHED = (0.99, 0.99), 1.0267919261073  # u on the L-shape, by Gopal and Trefethen (2019)


def _values(solution: ng.GridFunction, points: np.ndarray) -> np.ndarray:
    return solution(solution.space.mesh(*np.ascontiguousarray(points.T))).ravel()


def truth(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Points (M, 2), of which some are 0.01 from a vertex, and u (M,)."""
    ng.SetNumThreads(1)
    case = PROBLEMS[name]
    domain, rng = shapely.Polygon(case.vertices), np.random.default_rng(0)
    turns = np.linspace(0.1, 6.1, 16)
    near = np.array(case.vertices)[:, None] + 0.01 * np.stack([np.cos(turns), np.sin(turns)], axis=1)
    points = np.concatenate([rng.uniform(*np.reshape(domain.bounds, (2, 2)), (2000, 2)), *near])
    points = points[shapely.contains_xy(domain, *points.T)]
    if case.exact:
        return points, case.exact(np, *points.T)
    solution = solve(case, 0.25, 20, 20)
    if abs(_values(solution, np.array([PUBLISHED[0]]))[0] - PUBLISHED[1]) > TARGET / 100:
        raise SystemExit("The reference for the L-shape misses the published value.")
    return points, _values(solution, points)


def finish(name: str, points: np.ndarray, expected: np.ndarray, repeats: int) -> Finish:
    def on_mesh(spacing: float, layers: int) -> Finish:
        mesh = f"spacing {spacing:g}" + f", {layers} layers" * bool(layers)
        solves = {f"order {p}, {mesh}": partial(solve, PROBLEMS[name], spacing, p, layers) for p in ORDERS}
        return first_to_finish(solves, lambda solution: _values(solution, points) - expected, repeats)

    ng.SetNumThreads(1)
    return min(on_mesh(*mesh) for mesh in MESHES[name])
