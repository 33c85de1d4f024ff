"""The time to a true error. Each solver gets the quickest of its settings that reach it.

Meshing and set-up are timed, and for tfi the error estimate too. Evaluating the solution is not.
"""

import time
from collections.abc import Callable
from itertools import product
from math import inf
from typing import NamedTuple

import numpy as np
import shapely

from benchmarks.peers.problems import L_SHAPE, PENTAGON, SQUARE


class Track(NamedTuple):
    """The `target` is relative to the largest value. NGSolve tries each of the `meshes`, a spacing and the layers of
    grading, at rising `orders`; `finest` is the spacing, order and layers of the reference, if there is no closed form.
    """

    target: float
    shape: shapely.Polygon
    meshes: list[tuple[float, int]]
    orders: range
    finest: tuple[float, int, int] | None = None

    def points(self) -> np.ndarray:
        """(M, 2): anywhere, and at a hundredth of the shape's height from each vertex."""
        box, turns = np.reshape(self.shape.bounds, (2, 2)), np.linspace(0.1, 6.1, 16)
        ring = 0.01 * np.ptp(box[:, 1]) * np.stack([np.cos(turns), np.sin(turns)], axis=1)
        near = np.array(self.shape.exterior.coords)[1:, None] + ring
        points = np.concatenate([np.random.default_rng(0).uniform(*box, (2000, 2)), *near])
        return points[shapely.contains_xy(self.shape, *points.T)]


def _meshes(spacings: list[float], layers: list[int]) -> list[tuple[float, int]]:
    return list(product(spacings, layers))


_HOLES = shapely.MultiPoint(list(product([-0.3, 0.3], repeat=2))).buffer(0.101)
_SQUARE, _COOK = shapely.Polygon(SQUARE), shapely.Polygon([(0, 0), (48, 44), (48, 60), (0, 44)])
TRACKS = {
    "l_shape": Track(
        1e-9, shapely.Polygon(L_SHAPE.vertices), _meshes([0.5, 0.2], [7, 9]), range(8, 21), (0.25, 20, 20)
    ),
    "laplace_oscillatory": Track(1e-9, _SQUARE, _meshes([0.5, 0.35, 0.18], [0]), range(12, 25)),
    "four_holes": Track(
        1e-9, shapely.box(-0.5, -0.5, 0.5, 0.5) - _HOLES, _meshes([0.2, 0.12, 0.08], [0]), range(7, 19), (0.05, 14, 0)
    ),
    "torsion_pentagon": Track(
        1e-9, shapely.Polygon(PENTAGON), _meshes([0.5, 0.3], [4, 6]), range(8, 19), (0.2, 18, 14)
    ),
    "nonlinear_poisson": Track(1e-9, _SQUARE, _meshes([0.5, 0.35, 0.25], [0]), range(12, 25)),
    "thermal_bridge": Track(
        1e-6, shapely.box(0, 0, 0.5, 0.0475), _meshes([0.02, 0.008], [3, 5, 7]), range(3, 12), (0.005, 11, 12)
    ),
    "cook": Track(1e-6, _COOK, _meshes([30, 15], [6, 8]), range(5, 14), (10, 14, 18)),
    "cavity": Track(1e-6, _SQUARE, _meshes([0.25, 0.18], [9]), range(8, 13), (0.25, 14, 14)),
}


class Finish(NamedTuple):
    seconds: float
    error: float
    setting: str


Solve = Callable[[], Callable[[np.ndarray], np.ndarray]]
"""Gives a function from points (M, 2) to the fields (M, F)."""


def first_to_finish(name: str, solves: dict[str, Solve], expected: np.ndarray, repeats: int) -> Finish:
    """The first of the solves to reach the target, at its best time. If none does, the time is infinite."""

    def timed(solve: Solve) -> tuple[float, float]:
        started, values = time.perf_counter(), solve()
        seconds, found = time.perf_counter() - started, values(TRACKS[name].points())[:, : expected.shape[1]]
        return seconds, float(np.abs(found - expected).max() / np.abs(expected).max())

    for setting, solve in solves.items():
        seconds, error = timed(solve)
        if error <= TRACKS[name].target:
            again = [timed(solve)[0] for _ in range(repeats - 1 if seconds < 5 else 0)]
            return Finish(min([seconds, *again]), error, setting)
    return Finish(inf, error, setting)
