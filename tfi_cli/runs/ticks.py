"""Ticks that fit their axis, with labels that state the whole number: no offset and no common factor."""

from math import floor, log10
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

CHARACTER, LINE = 0.09, 0.17  # inches, in a tick's label


class Ticks(NamedTuple):
    places: list[float]
    labels: list[str]

    @property
    def width(self) -> float:
        """Of the widest label, in inches."""
        return CHARACTER * max(map(len, self.labels))


def _labels(places: list[float], step: float) -> list[str]:
    """With as many digits as tell one from the next. `step` is 1, 2 or 5 times a power of ten."""
    last, largest = floor(log10(step) + 0.1), max(map(abs, places))
    if 1e-3 <= largest < 1e5 or (largest >= 1e5 and last < 3):
        labels = [f"{place:.{max(0, -last)}f}" for place in places]
    else:
        labels = [np.format_float_scientific(float(f"{place:.14g}"), trim="-", exp_digits=1) for place in places]
    return [
        label.replace("e+", "e").replace("-", "\N{MINUS SIGN}") if p else "0"
        for p, label in zip(places, labels, strict=True)
    ]


def ticks(low: float, high: float, inches: float, across: bool = False) -> Ticks:
    """As many round numbers in [low, high] as have room, up to eight; side by side if `across`, else stacked."""
    middle = (low + high) / 2
    found = Ticks([middle], [f"{middle:.6g}"])
    if high - low <= 1e-12 * abs(middle):
        return found
    for bins in range(7, 0, -1):
        candidates = MaxNLocator(bins, steps=[1, 2, 5, 10], min_n_ticks=1).tick_values(low, high)
        step = float(candidates[1] - candidates[0])
        slack = 1e-6 * step
        places = [float(p) if abs(p) > slack else 0.0 for p in candidates if low - slack <= p <= high + slack]
        if places:
            found = Ticks(places, _labels(places, step))
            if inches * step / (high - low) >= (found.width + 2 * CHARACTER if across else 1.5 * LINE):
                return found
    return Ticks(found.places[:1], found.labels[:1])
