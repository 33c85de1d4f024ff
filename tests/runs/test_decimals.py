import numpy as np
import pytest

from tfi_cli.runs import decimals

RNG, COUNT = np.random.default_rng(0), 20_000
ROUND = np.concatenate([2.0 ** np.arange(-1074, 1024), [float(f"{m}e{e}") for e in range(-323, 308) for m in (1, 5)]])
NUMBERS = {
    "any size": RNG.normal(size=COUNT) * 10.0 ** RNG.integers(-25, 25, COUNT),
    "any bits": RNG.integers(0, 2**64, COUNT, dtype=np.uint64).view(float),
    "six decimals": RNG.random(COUNT).round(6),
    "single precision": RNG.random(COUNT, dtype=np.float32).astype(float),
    "whole": RNG.integers(-(10**17), 10**17, COUNT) // 10.0 ** RNG.integers(0, 17, COUNT),
    "round, and beside": np.concatenate([ROUND, -ROUND, np.nextafter(ROUND, 0), np.nextafter(ROUND, np.inf)]),
    "special": np.array([0, -0.0, np.nan, np.inf, -np.inf, np.finfo(float).max, 1e23, 0.3]),
    "none": np.empty(0),
}


@pytest.mark.parametrize("kind", NUMBERS)
def test_the_text_is_that_of_repr(kind):
    rows = NUMBERS[kind].reshape(-1, 4)
    assert decimals.csv_lines(rows).split("\n") == [*(",".join(map(repr, row)) for row in rows.tolist()), ""]


def test_few_numbers_are_left_to_repr(monkeypatch):
    slow = []
    monkeypatch.setattr(decimals, "repr", lambda number: slow.append(number) or repr(number), raising=False)
    decimals.csv_lines(np.stack([RNG.normal(size=COUNT), NUMBERS["six decimals"], np.zeros(COUNT)], axis=1))
    assert len(slow) < COUNT / 100
