"""Time, memory and error for a square plate with round holes: lap(u) = 0, u = 0 outside and u = 1 on the holes.

No two holes are alike, so no work can be shared between them. Points are complex numbers.
"""

from typing import Any

import numpy as np

from benchmarks.pieces.cost import measured
from benchmarks.pieces.multipoles import Plate, series

TOLERANCE = 1e-6
RADII = 0.1, 0.3
GAP = 0.1  # the least, between holes and to the outline


def drilled(holes: int) -> Plate:
    """One hole to a unit of area. The largest are placed first, each anywhere that has room."""
    rng, half = np.random.default_rng(0), round(holes**0.5 / 2, 3)
    radii, centres = np.geomspace(*RADII, holes)[::-1].round(4), np.empty(0, complex)
    for i, radius in enumerate(radii):
        while len(centres) == i:
            centre = complex(*((half - radius - GAP) * rng.uniform(-1, 1, 2)).round(3))
            if (abs(centres - centre) >= radii[:i] + radius + GAP).all():
                centres = np.append(centres, centre)
    return Plate(half, centres, radii)


def comparison_points(plate: Plate) -> np.ndarray:
    """(M,): about 50 to a hole anywhere, and 8 at a hundredth of its radius from each."""
    rng, holes = np.random.default_rng(0), len(plate.radii)
    anywhere = rng.uniform(-plate.half, plate.half, (60 * holes, 2)) @ [1, 1j]
    near = plate.centres + 1.01 * plate.radii * np.exp(2j * np.pi * rng.random((8, holes)))
    return np.append(anywhere[(abs(anywhere[:, None] - plate.centres) > plate.radii).all(axis=1)], near)


def cost(holes: int, tolerance: float | None) -> dict[str, Any]:
    """The `error` is the largest difference from the series, whose own error is at most its `doubt`."""
    half, centres, radii = plate = drilled(holes)
    circles = {
        f"hole{i}": {"circle": {"center": [centre.real, centre.imag], "radius": radius}}
        for i, (centre, radius) in enumerate(zip(centres.tolist(), radii.tolist(), strict=True), 1)
    }
    problem = {
        "geometry": {"rectangle": [[-half, -half], [half, half]], "holes": circles},
        "boundary": {"value": 0, "named": dict.fromkeys(circles, 1)},
        "pde": {"equation": "lap(u) = 0"},
    }
    solution, spent = measured(problem, TOLERANCE if tolerance is None else tolerance)
    expected, doubt = series(plate, points := comparison_points(plate))
    found = solution(np.stack([points.real, points.imag], axis=1))
    return spent | {"error": float(abs(found - expected).max()), "doubt": doubt}
