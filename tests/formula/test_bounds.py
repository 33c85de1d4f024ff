import numpy as np
import pytest
import torch

from tfi_cli.formula.bounds import Enclosure
from tfi_cli.formula.parse import Parser
from tfi_cli.formula.program import of_position
from tfi_cli.formula.symbols import X, Y

FORMULAS = [
    *(f"{name}(3*x - y)" for name in ["sin", "cos", "tan", "atan", "sinh", "cosh", "tanh", "asinh", "exp", "erf"]),
    *(f"{name}(x*y/10)" for name in ["asin", "acos", "atanh"]),
    "x^2*y^3 - x*y",
    "1/x + 1/y^2 + y^-3",
    "sqrt(x + 4)*log(y + 4)",
    "(x + 4)^y",
    "atan2(y, x)",
    "abs(x - y) - min(x, y^2) + max(x, 0.3)",
    "where(x^2 + y^2 < 2, x, -y) + sign(x - y)",
]


def bounds(formula, low, high):
    return Enclosure({X: (low[..., 0], high[..., 0]), Y: (low[..., 1], high[..., 1])})(formula)


@pytest.mark.parametrize("text", FORMULAS)
def test_bounds_enclose_samples_and_shrink_with_the_box(text):
    rng, formula = np.random.default_rng(0), Parser("key", {"x": X, "y": Y}).formula(text)
    centres, halves = rng.uniform(-2, 2, (300, 2)), 10 ** rng.uniform(-2, 0, (300, 2))
    points = centres + halves * rng.uniform(-1.3, 1.3, (100, 300, 2)).clip(-1, 1)
    values, (least, most) = (
        of_position(formula)(torch.tensor(points)).numpy(),
        bounds(formula, centres - halves, centres + halves),
    )
    slack = 1e-12 * (1 + np.abs(values))
    assert (least <= values + slack).all() and (values - slack <= most).all()
    middle = of_position(formula)(torch.tensor(centres)).numpy()
    for bound in bounds(formula, centres - 1e-12, centres + 1e-12):
        assert bound == pytest.approx(middle, rel=1e-6, abs=1e-9)


def test_bounds_see_a_peak_that_samples_would_miss():
    formula = Parser("key", {"x": X, "y": Y}).formula("5*exp(-1e12*((x - 0.37)^2 + (y - 0.41)^2))")
    assert bounds(formula, np.zeros(2), np.ones(2)) == pytest.approx((0, 5))
    assert bounds(formula, np.zeros(2), np.full(2, 0.4)) == pytest.approx((0, 0))
