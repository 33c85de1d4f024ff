from math import atan, pi, sqrt

import pytest

from tfi_cli.geometry.exponents import inside, on_boundary

VALUE, FLUX = 0.0, pi / 2


def test_kelloggs_checkerboard():
    assert inside(((pi / 2, 161.4476387975881), (pi / 2, 1.0)) * 2)[:4] == pytest.approx([0.1, 1.9, 2, 2.1], abs=1e-12)


def test_a_straight_interface_is_not_singular():
    assert inside(((pi, 1.0), (pi, 50.0))) == pytest.approx(range(1, 10), abs=1e-9)


@pytest.mark.parametrize(
    ("angle", "slants", "expected"),
    [
        (3 * pi / 2, (VALUE, VALUE), [2 / 3, 4 / 3, 2]),
        (3 * pi / 2, (FLUX, FLUX), [2 / 3, 4 / 3, 2]),
        (3 * pi / 2, (FLUX, VALUE), [1 / 3, 1, 5 / 3]),
        (pi, (VALUE, FLUX), [1 / 2, 3 / 2, 5 / 2]),
        (2 * pi, (VALUE, VALUE), [1 / 2, 1, 3 / 2]),
    ],
)
def test_a_wedge_of_one_material(angle, slants, expected):
    assert on_boundary(((angle, 1.0),), *slants)[:3] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("ratio", [1e-6, 0.1, 7.0, 1e6])
def test_an_interface_that_meets_the_edge_where_the_condition_changes(ratio):
    """sin(v t) and cos(v (pi - t)) match at pi / 2 if tan(v pi / 2)^2 is the ratio of their conductivities."""
    v = 2 / pi * atan(sqrt(ratio))
    assert on_boundary(((pi / 2, ratio), (pi / 2, 1.0)), VALUE, FLUX)[:3] == pytest.approx([v, 2 - v, 2 + v], rel=1e-9)
