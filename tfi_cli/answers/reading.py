"""A number that was taken from a solution, and how it is written."""

from collections.abc import Sequence
from math import floor, isfinite, log10, nan
from typing import NamedTuple

Point = tuple[float, float]


class Reading(NamedTuple):
    """`error` is absolute, and NaN if it is not known. `point` is where an extreme lies.

    A value that is not finite has a `fault`, which goes on from the output's name: "is infinite at (1, 1)".
    """

    value: float
    error: float = 0.0
    point: Point | None = None
    fault: str | None = None

    @classmethod
    def faulty(cls, fault: str, point: Point | None = None, value: float = nan) -> "Reading":
        return cls(value, nan, point, fault.format(point and written(point)))


def written(point: Sequence[float], digits: int = 6) -> str:
    text = ", ".join(f"{part + 0.0:.{digits}g}" for part in point)
    return f"({text})" if len(point) > 1 else f"x = {text}"


def rounded(value: float, error: float | None, most: int = 15) -> str:
    """Down to the first digit that the error touches, but with at `most` so many. Without an error, six."""
    if error is None or not isfinite(error):
        return f"{value:.6g}"
    return f"{(round(value, -floor(log10(error))) if error > 0 else value) + 0.0:.{most}g}"
