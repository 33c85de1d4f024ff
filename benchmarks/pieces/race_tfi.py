"""tfi in the race, with its defaults but for the tolerance."""

from functools import partial

import numpy as np

from benchmarks.peers.with_tfi import solve, values, warm_up
from benchmarks.pieces.race import Finish, first_to_finish
from tfi_cli.progress import Observer

TOLERANCES = ["1e-3", "1e-4", "1e-5", "1e-6", "1e-7", "3e-8", "1e-8", "3e-9", "1e-9", "3e-10", "1e-10"]


def finish(name: str, points: np.ndarray, expected: np.ndarray, repeats: int) -> Finish:
    warm_up()
    solves = {f"tolerance {value}": partial(solve, name, Observer(), f"tolerance={value}") for value in TOLERANCES}
    return first_to_finish(solves, lambda model: values(model, points) - expected, repeats)
