"""The values of `range(0.35, 1, 0.3)` as they were meant: 0.65, where adding the steps gives 0.6499999999999999."""

from collections.abc import Sequence
from decimal import Decimal

from hydra.core.override_parser.types import Override, RangeSweep


def decimal_places(overrides: Sequence[Override]) -> dict[str, int]:
    """For each key that is swept over a range of floats, how many places its start and its step have."""
    places = {}
    for override in overrides:
        if isinstance(sweep := override.value(), RangeSweep):
            numbers = sweep.start, sweep.stop, sweep.step
            if any(isinstance(number, float) for number in numbers):
                places[override.key_or_group] = max(-int(Decimal(str(n)).as_tuple().exponent) for n in numbers)
    return places


def rounded(words: Sequence[str], places: dict[str, int]) -> list[str]:
    """One job's overrides. Values that the user wrote out are left to the last digit."""

    def one(word: str) -> str:
        key, _, value = word.partition("=")
        if (digits := places.get(key.lstrip("+"))) is None:
            return word
        try:
            return f"{key}={round(float(value), digits) + 0.0!r}"  # adding zero drops the sign of -0.0
        except ValueError:  # a later override has replaced the range
            return word

    return [one(word) for word in words]
