"""Features together, on manufactured solutions. `make crossing` tries more."""

import random
from itertools import combinations

import pytest

from benchmarks.crossing import FEATURES, refusal_of, trial
from benchmarks.publish import published

LONG = [{"time", "deep"}, {"time", "unknowns"}, {"parameters", "deep"}]  # which have tests of their own
QUICK = [own for count in (2, 3, 4) for own in combinations(FEATURES, count) if not any(map(set(own).issuperset, LONG))]
SAMPLE = random.Random(0).sample(QUICK, 12)


@pytest.mark.parametrize("features", SAMPLE, ids="+".join)
def test_a_combination_is_right_or_refused_at_once(features):
    refusal = trial(features)
    assert refusal is None or len(refusal) < 300


def test_the_table_in_the_docs_says_which_pairs_are_refused(tmp_path):
    for j, (_, *cells) in enumerate(published("problems.md", "crossing"), 1):
        for i, cell in enumerate(cells[:j]):
            assert cell == ("no" if refusal_of((FEATURES[i], FEATURES[j]), tmp_path) else "yes"), (i, j)
