"""The ways in which a run ends without an answer, and the vocabulary for refusing input."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from math import inf
from typing import Annotated, Any, Self, TypeVar

MAX_LISTED_MISTAKES = 12
_T = TypeVar("_T")


class InputError(ValueError):
    """Input that cannot be used. The message names the key, the value and the remedy.

    `args` holds one message for each mistake.
    """

    def __str__(self) -> str:
        if len(self.args) < 2:
            return super().__str__()
        listed, rest = self.args[:MAX_LISTED_MISTAKES], len(self.args) - MAX_LISTED_MISTAKES
        return "\n  ".join([f"{len(self.args):,} mistakes:", *listed, *([f"and {rest:,} more."] if rest > 0 else [])])


class Mistakes:
    """Collects refusals in a `with` block, and raises them as one InputError at its end.

    An InputError that escapes from the block joins them. One without a message only stops work that depends on an
    earlier mistake.
    """

    def __init__(self) -> None:
        self.messages: list[str] = []

    def add(self, *messages: str) -> None:
        self.messages += messages

    def attempt(self, function: Callable[..., _T], *arguments: Any) -> _T | None:
        """The function's result, or None if it refuses."""
        try:
            return function(*arguments)
        except InputError as error:
            self.add(*error.args)
            return None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self.messages and (error is None or isinstance(error, InputError)):
            raise InputError(*dict.fromkeys([*self.messages, *(error.args if error else ())])) from None


def each(function: Callable[..., _T], *columns: Iterable[Any]) -> list[_T]:
    """As `map`, but it goes on past a refusal, and raises all of them together."""
    results, refusals = [], []
    for arguments in zip(*columns, strict=False):
        try:
            results.append(function(*arguments))
        except InputError as error:
            refusals.append(error)
    if refusals:
        raise InputError(*dict.fromkeys(message for error in refusals for message in error.args))
    return results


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
