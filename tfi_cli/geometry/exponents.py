"""The powers r^v with which a solution of div(k grad u) = 0 leaves a point at which sectors of constant k meet.

In a sector, u = r^v sin(phase), and the phase grows by v times the sector's angle. From one sector to the next, u and
k du/dt are continuous, which multiplies tan(phase) by the ratio of their k. So the last phase rises with v, and
bisection finds every exponent (Pruefer's method).
"""

from collections.abc import Callable
from functools import lru_cache
from math import pi

import numpy as np

Sectors = tuple[tuple[float, float], ...]
"""The angle and the k of each, in turn."""
LIMIT = 10  # a higher power is too smooth to need a function of its own


def _last_phase(v: np.ndarray, sectors: Sectors, phase: np.ndarray | float) -> np.ndarray:
    for (angle, k), (_, following) in zip(sectors, [*sectors[1:], sectors[-1]], strict=True):
        phase = phase + v * angle
        turns = pi * np.round(phase / pi)
        phase = turns + np.arctan2(following * np.sin(phase - turns), k * np.cos(phase - turns))
    return np.asarray(phase)


def _bisect(is_past: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray) -> np.ndarray:
    for _ in range(58):
        past = is_past(middle := (low + high) / 2)
        low, high = np.where(past, low, middle), np.where(past, middle, high)
    return high


def _reaching(phases: np.ndarray, sectors: Sectors, first: float) -> np.ndarray:
    angle = sum(angle for angle, _ in sectors)
    if len({k for _, k in sectors}) == 1:
        return (phases - first) / angle
    high = (phases - first + pi * len(sectors)) / angle
    return _bisect(lambda v: _last_phase(v, sectors, first) > phases, 0 * phases, high)


@lru_cache(maxsize=1024)
def on_boundary(sectors: Sectors, first_slant: float, last_slant: float) -> tuple[float, ...]:
    """A slant is the angle from an edge to the derivative that its condition fixes: 0 for a value, pi/2 for a flux."""
    phases = pi * np.arange(2 * LIMIT + len(sectors)) - last_slant
    found = _reaching(phases[phases > 1e-9 - first_slant], sectors, -first_slant)
    return tuple(found[found < LIMIT].tolist())


@lru_cache(maxsize=1024)
def inside(sectors: Sectors) -> tuple[float, ...]:
    """Once round, the matrix that carries (u, k du/dt) must have the trace 2.

    The exponents with u = 0 on one ray part the roots: there is one between each of them and the next.
    """
    if len({k for _, k in sectors}) == 1:
        return tuple(map(float, range(1, LIMIT)))

    def trace(v: np.ndarray) -> np.ndarray:
        a, b, c, d = 1.0, 0.0, 0.0, 1.0
        for angle, k in sectors:
            cosine, sine = np.cos(v * angle), np.sin(v * angle)
            a, b, c, d = (
                cosine * a + sine * c / k,
                cosine * b + sine * d / k,
                cosine * c - sine * a * k,
                cosine * d - sine * b * k,
            )
        return np.asarray(a + d)

    posts = _reaching(pi * np.arange(1, 2 * LIMIT + 2), sectors, 0.0)
    rising = np.arange(len(posts) - 1) % 2 == 0
    roots = _bisect(lambda v: (trace(v) > 2) == rising, posts[:-1], posts[1:]).reshape(-1, 2)
    double = roots[:, 1] - roots[:, 0] < 1e-6  # bisection finds only half of a double root's digits
    found = np.sort(np.concatenate([posts[1::2][double], roots[~double].ravel()]))
    return tuple(found[found < LIMIT].tolist())
