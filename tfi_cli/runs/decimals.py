"""Rows of float64 as text, character for character as `repr` gives them, but a whole array at a time.

A number is scaled to 17 digits before the point, in double-double arithmetic. Its shortest text is the nearest multiple
of 100, of 10 or of 1 that is within half a unit in the last place. Whatever is too close to call goes to `repr`.
"""

from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

REACH = 200  # the largest decimal exponent; far enough from overflow to split products exactly
DOUBT = 1e-6  # in units of the 17th digit, where the arithmetic errs by 1e-14
CHUNK = 8192  # numbers, whose work arrays stay in a CPU's cache
# Each number gets 48 bytes, of which those left 0 are dropped: the sign, "0.000", 17 digits that are each followed by
# a place for the point, the exponent, and the separator.
WIDTH, FIRST_DIGIT, EXPONENT = 48, 6, 40


class _Tables(NamedTuple):
    """All but the last three are indexed by the decimal exponent e + REACH."""

    high: np.ndarray  # 10^(16 - e), rounded
    low: np.ndarray  # what the rounding left
    frames: np.ndarray  # (..., 6) words: the characters that follow from e alone
    least: np.ndarray  # how many digits are written even if they are zeros
    quartets: np.ndarray  # for 0 to 9999, its four digits as a word
    zeros: np.ndarray  # for 0 to 9999, how many of those are trailing zeros
    masks: np.ndarray  # (18, 6) words, which keep that many digits


def _frame(e: int) -> bytes:
    text = bytearray(WIDTH)
    if -4 <= e < 0:
        text[1 : 2 - e] = b"0." + b"0" * (-e - 1)
    elif 0 <= e < 16:
        text[FIRST_DIGIT + 2 * e + 1] = ord(".")
    else:
        text[FIRST_DIGIT + 1] = ord(".")
        text[EXPONENT : EXPONENT + 5] = f"e{e:+03}".encode().ljust(5, b"\0")
    return bytes(text)


@cache
def _tables() -> _Tables:
    exponents = range(-REACH, REACH + 1)
    powers = [Fraction(10) ** (16 - e) for e in exponents]
    digits = np.arange(10_000)[:, None] // [1000, 100, 10, 1] % 10
    place = np.arange(WIDTH)
    kept = (place < FIRST_DIGIT + 2 * np.arange(18)[:, None] - 1) | (place >= EXPONENT)
    return _Tables(
        np.array([float(power) for power in powers]),
        np.array([float(power - Fraction(float(power))) for power in powers]),
        np.frombuffer(b"".join(map(_frame, exponents)), "<u8").reshape(len(exponents), -1),
        np.array([e + 2 if 0 <= e < 16 else 1 for e in exponents]),
        (digits + ord("0")).astype("<u2").view("<u8")[:, 0],
        (digits[:, ::-1].cumsum(axis=1) == 0).sum(axis=1),
        (255 * kept).astype(np.uint8).view("<u8"),
    )


def _halves(a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Dekker's split into two numbers of 26 bits, whose products are exact."""
    spread = a * (2**27 + 1)
    head = spread - (spread - a)
    return head, a - head


def _shortest(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For positive numbers: their shortest digits padded to 17, e + REACH, and whether both are certain."""
    tables, index = _tables(), (np.log10(sizes) + REACH).astype(np.intp)
    power = tables.high[index]
    product, (a, b), (c, d) = sizes * power, _halves(sizes), _halves(power)
    rest = (((a * c - product) + a * d + b * c) + b * d) + sizes * tables.low[index]
    whole = product.astype(np.int64)
    hundreds = whole // 100 * 100
    rest += whole - hundreds
    mantissa = np.frexp(sizes)[0]
    allowed = product / mantissa * 2.0**-54
    chosen = np.rint(rest)
    certain = np.abs(rest - chosen) < 0.5 - DOUBT
    for step in (10, 100):
        candidate = np.rint(rest / step) * step
        gap = np.abs(rest - candidate)
        chosen = np.where(gap < allowed, candidate, chosen)
        certain &= (np.abs(gap - allowed) > DOUBT) & (gap < step / 2 - DOUBT)
    certain &= (mantissa != 0.5) | (gap < DOUBT)  # below a power of 2, the numbers lie twice as close
    digits = hundreds + chosen.astype(np.int64)
    return digits, index, certain & (product >= 1e16) & (digits >= 10**16) & (digits < 10**17)


def _cells(numbers: np.ndarray) -> np.ndarray:
    """Bytes (M, WIDTH), without separators."""
    tables, sizes = _tables(), np.abs(numbers)
    ordinary = (sizes > 10.0 ** (1 - REACH)) & (sizes < 10.0**REACH)
    digits, index, certain = _shortest(np.where(ordinary, sizes, 1.0))
    certain &= ordinary
    digits *= certain  # which leaves a zero, with the exponent of 1.0, to be written as 0.0
    words, zeros = tables.frames.take(index, axis=0), np.zeros(len(numbers), np.intp)
    for column in (4, 3, 2, 1):
        above = digits // 10_000
        quartet, digits = digits - 10_000 * above, above
        words[:, column] |= tables.quartets[quartet]
        zeros += tables.zeros[quartet] * (zeros == 4 * (4 - column))
    words &= tables.masks.take(np.maximum(17 - zeros, tables.least[index]), axis=0)
    cells = words.view(np.uint8)
    cells[:, 0], cells[:, FIRST_DIGIT] = np.signbit(numbers) * ord("-"), digits + ord("0")
    others = np.flatnonzero(~certain & (numbers != 0))
    texts = np.array([repr(number) for number in numbers[others].tolist()], f"S{WIDTH}")
    cells[others] = texts.view(np.uint8).reshape(-1, WIDTH)
    return cells


def csv_lines(rows: np.ndarray) -> str:
    """A line for each of the rows (M, k), with commas between its numbers."""
    separators, parts = np.frombuffer(b"," * (rows.shape[1] - 1) + b"\n", np.uint8), []
    step = CHUNK // len(separators) + 1
    for start in range(0, len(rows), step):
        cells = _cells(rows[start : start + step].ravel()).reshape(-1, len(separators), WIDTH)
        cells[..., -1] = separators
        parts.append(cells.tobytes().translate(None, b"\0"))
    return b"".join(parts).decode("ascii")
