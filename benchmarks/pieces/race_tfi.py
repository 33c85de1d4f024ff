"""tfi in the race, with its defaults but for the tolerance."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch

from benchmarks.peers.with_tfi import solve, warm_up
from benchmarks.pieces.race import TRACKS, Finish, first_to_finish
from tfi_cli.answers.pointwise import stacked
from tfi_cli.jet import Order
from tfi_cli.progress import Observer


def _solved(name: str, tolerance: float) -> Callable[[np.ndarray], np.ndarray]:
    model = solve(name, Observer(), f"tolerance={tolerance:.0e}")
    return lambda points: stacked(model, torch.tensor(points), Order.VALUE, {}, 0).T.numpy()


def finish(name: str, expected: np.ndarray, repeats: int) -> Finish:
    warm_up()
    tolerances = TRACKS[name].target * np.array([1e4, 1e3, 100, 30, 10, 3, 1, 0.3, 0.1])
    solves = {f"tolerance {value:.0e}".replace("e-0", "e-"): partial(_solved, name, value) for value in tolerances}
    return first_to_finish(name, solves, expected, repeats)
