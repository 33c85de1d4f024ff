"""A line search for the strong Wolfe conditions (Nocedal and Wright, chapter 3) that backs off from NaN."""

from collections.abc import Callable
from math import copysign, isfinite, sqrt
from typing import NamedTuple

from torch import Tensor

DECREASE, CURVATURE, TRIALS = 1e-4, 0.9, 25  # Wolfe's conditions, as Nocedal and Wright advise


class Probe(NamedTuple):
    step: float
    value: float
    slope: float
    gradient: Tensor


def _cubic_minimum(a: Probe, b: Probe, low: float, high: float) -> float:
    """Where the cubic through both probes is least, within [low, high]; their middle if it has no minimum."""
    mean = a.slope + b.slope - 3 * (a.value - b.value) / (a.step - b.step)
    discriminant = mean * mean - a.slope * b.slope
    if isfinite(discriminant) and discriminant >= 0:
        root = copysign(sqrt(discriminant), b.step - a.step)
        if denominator := b.slope - a.slope + 2 * root:
            return min(max(b.step - (b.step - a.step) * (b.slope + root - mean) / denominator, low), high)
    return (low + high) / 2


def strong_wolfe(probe: Callable[[float], Probe], start: Probe, step: float) -> Probe:
    """A step that meets both conditions; failing that, the lowest one tried, which may be `start`."""
    best, beyond = start, None
    for _ in range(TRIALS):
        new, previous = probe(step), best
        if not (
            isfinite(new.slope) and new.value <= start.value + DECREASE * step * start.slope and new.value < best.value
        ):
            beyond = new
        elif abs(new.slope) <= -CURVATURE * start.slope:
            return new
        else:
            if new.slope * (new.step - best.step) >= 0:
                beyond = best
            best = new
        if beyond is None:
            step = _cubic_minimum(previous, best, 2 * step, 10 * step)
            continue
        low, high = sorted((best.step, beyond.step))
        if high - low <= 1e-12 * high:
            break
        step = _cubic_minimum(best, beyond, low + (high - low) / 10, high - (high - low) / 10)
    return best
