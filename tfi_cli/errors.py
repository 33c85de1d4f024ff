"""The ways in which a run ends without an answer, and the vocabulary for refusing input."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from math import inf
from typing import Annotated


class InputError(ValueError):
    """Input that cannot be used. The message names the key, the value and the remedy."""


class SolveError(RuntimeError):
    """The run failed: it diverged, its estimated error is too large, or its results could not be written."""


@dataclass(frozen=True)
class Range:
    """Bounds for a setting, written as `Annotated[int, Range(1, 64)]` and enforced by `config.schema`."""

    low: float
    high: float = inf
    above: bool = False  # whether `low` itself is excluded

    def __contains__(self, value: float) -> bool:
        return (value > self.low if self.above else value >= self.low) and value <= self.high

    def __str__(self) -> str:
        lower = f"{'above' if self.above else 'at least'} {self.low:,.12g}"
        return lower if self.high == inf else f"{lower} and at most {self.high:,.12g}"


Positive = Annotated[float, Range(0, above=True)]
NonNegative = Annotated[float, Range(0)]
Epochs = Annotated[int, Range(0, 10**8)]


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for a name that is not known: the nearest known one, or else all of them."""
    names = sorted(known)
    lower = {name.lower(): name for name in names}
    if near := get_close_matches(word.lower(), lower, n=1):
        return f"Did you mean {lower[near[0]]}?"
    return f"Choose from: {', '.join(names)}." if names else "Remove it."


def brief(value: object, limit: int = 60) -> str:
    """A value as it is quoted in a message."""
    text = repr(value)
    return text if len(text) <= limit else text[: limit - 3] + "..."
