"""An error estimate as a number of digits."""

from math import floor, log10


def trusted_digits(relative: float) -> int:
    """The most d with a relative error of at most 10^-d, from 0 to the 15 that float64 holds."""
    return floor(-log10(max(relative, 1e-15))) if relative < 1 else 0
