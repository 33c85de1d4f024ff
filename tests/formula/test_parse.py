import math

import pytest
import torch

from tfi_cli import InputError
from tfi_cli.formula.parse import Parser
from tfi_cli.formula.program import of_position
from tfi_cli.formula.symbols import FIELD, U_X, U_XX, U_YY, X, Y

NAMES = {str(symbol): symbol for symbol in (X, Y, *FIELD)}
POINT = torch.tensor([[0.3, 0.8]], dtype=torch.float64)


def value(text):
    return float(of_position(Parser("key", NAMES).formula(text))(POINT))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-.5", -0.5),
        ("1/2 + 1e-3", 0.501),
        ("-x^2", -0.09),
        ("2^3^2", 512),
        ("2*x^2 + 1", 1.18),
        ("2^x * e^y", 2**0.3 * math.exp(0.8)),
        ("\u22122\u00d7\u03c0", -2 * math.pi),
        ("atan2(y, -x)", math.atan2(0.8, -0.3)),
        ("abs(x - y) + sign(x - y)", -0.5),
        ("min(y, 2, x) + 10*max(x, y, 0)", 8.3),
        ("where(x < 0.5, 1, 2) + where(0 < y <= 0.5, 10, 20)", 21),
        ("where(x > 0.5 or y >= 0.8, 1, 2) + where(x > 0.5 and y > 0, 10, 20)", 21),
        ("log10(1000) + ln(e) + log(x)", 4 + math.log(0.3)),
        ("lap(x^3*y^2)", 6 * 0.3 * 0.64 + 2 * 0.027),
        ("div(x*[x, y] + [y, 0]/2)", 0.9),
        ("dot([1, 2], grad(x*y))", 1.4),
        ("norm(grad(3*x - 4*y))", 5),
        ("dot([1, 1], grad(abs(x - 1) + 3*min(x, y) + where(x < y, y^2, 0)))", -1 + 3 + 1.6),
        ("dot([1, 0], grad(atan2(y, x)))", -0.8 / 0.73),
        ("+".join(["x"] * 300), 90),
        *(
            (f"{name}(x)", getattr(math, name)(0.3))
            for name in [
                "sin",
                "cos",
                "tan",
                "asin",
                "acos",
                "atan",
                "sinh",
                "cosh",
                "tanh",
                "asinh",
                "atanh",
                "exp",
                "sqrt",
                "erf",
            ]
        ),
    ],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-14)


def test_div_follows_the_chain_rule_through_u():
    found = Parser("key", NAMES).equation("div(x*grad(u)) = 1")
    assert (found - (X * U_XX + X * U_YY + U_X - 1)).expand() == 0


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("sine(x)", "Did you mean sin"),
        ("X", "Did you mean x"),
        ("2x", r"2\*x"),
        ("x(1 - x)", r"x\*\("),
        ("__import__('os')", "character"),
        ("x.real", "not part of the formula language"),
        ("x # y", "character"),
        ("[x for x in y]", "not part"),
        ("True", "not part"),
        ("2j", "not part"),
        ("grad(x)", "vector"),
        ("sin(x, y)", "2 argument"),
        ("where(x, 1, 2)", "condition"),
        ("lap(u_x)", "third derivative"),
        ("1/0", "finite"),
        ("x/0", "finite"),
        ("sqrt(-1)", "finite"),
        ("1e999", "finite"),
        ("9^9^9", "exponent"),
        ("(((9*x)^999)^999)^999", "finite"),
        ("exp(exp(exp(99)))", "finite"),
        ("sin(" * 60 + "x" + ")" * 60, "nested"),
        ("x+" * 3000 + "x", "characters"),
        ("lap(" * 12 + "tan(x*exp(y*x))" + ")" * 12, "expands"),
        ("", "well-formed"),
        (None, "not a formula"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals_name_the_key_and_the_fault(text, said):
    with pytest.raises(InputError, match=f"^key: .*{said}"):
        value(text)
