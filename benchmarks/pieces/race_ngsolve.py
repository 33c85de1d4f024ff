"""NGSolve in the race, over meshes and orders, and the true values for both solvers."""

from functools import partial

import ngsolve as ng
import numpy as np

from benchmarks.peers.problems import CASES
from benchmarks.pieces.elements import SOLVERS
from benchmarks.pieces.race import TRACKS, Finish, first_to_finish

PUBLISHED = {  # a point, the first field there, and how well that is known
    "l_shape": ((0.99, 0.99), 1.0267919261073, 1e-11),  # Gopal and Trefethen (2019)
    "cavity": ((0.5, 0.5), -0.2091491418, 2e-8),  # Marchi and others (2009)
}


def truth(name: str) -> np.ndarray:
    """(M, fields), at the points of the track."""
    ng.SetNumThreads(1)
    if (track := TRACKS[name]).finest is None:
        return CASES[name].exact(np, *track.points().T)[:, None]
    values = SOLVERS[name](*track.finest)
    for point, expected, doubt in [PUBLISHED[name]] if name in PUBLISHED else []:
        if abs(values(np.array([point]))[0, 0] - expected) > doubt:
            raise SystemExit(f"The reference for {name} misses the published value.")
    return values(track.points())


def finish(name: str, expected: np.ndarray, repeats: int) -> Finish:
    def on_mesh(spacing: float, layers: int) -> Finish:
        mesh = f"spacing {spacing:g}" + f", {layers} layers" * bool(layers)
        solves = {f"order {p}, {mesh}": partial(SOLVERS[name], spacing, p, layers) for p in TRACKS[name].orders}
        return first_to_finish(name, solves, expected, repeats)

    ng.SetNumThreads(1)
    return min(on_mesh(*mesh) for mesh in TRACKS[name].meshes)
