"""`fields: [T]`, and the warning about the sign of a Robin edge."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from catalogue import SQUARE, plan, problem, write_table

from tfi_cli import InputError
from tfi_cli.problem.signs import slipped_signs


def test_the_name_holds_from_the_file_to_the_predictions(tfi):
    write_table("u.csv", "x,y,u,T", [[0, 0, 9, 0], [0, 1, 9, 0]])
    write_table("data.csv", "x,y,u,T", [[0.5, 0.5, 9, 0.25], [0.2, 0.1, 9, 0.04]])
    edges = ["T_n = 0", "T_n = 2*T", "T = x^2", {"file": "u.csv"}]
    config = problem(SQUARE, edges, "T_xx + T_yy = q", fields=["T"], unknowns={"q": 1}, data={"file": "data.csv"})
    Path("p.yaml").write_text(yaml.safe_dump(config))
    reply = tfi("run", "experiment=p.yaml", "output_dir=run", "plots=false")
    assert "digits of T" in reply.out and "-k*T_n = h*(T - ambient)" in reply.err
    expected = {"x": 0.3, "y": 0.5, "T": 0.09, "T_x": 0.6, "T_y": 0}
    assert tfi("predict", "run", write_table("at.csv", "x,y", [[0.3, 0.5]])).rows() == [
        pytest.approx(expected, abs=1e-7)
    ]
    tfi("predict", "run", "at.csv", "-o", "out.npz")
    with np.load("out.npz") as archive:
        assert list(archive) == list(expected)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"equation": "-lap(u) = 1"}, r"'-lap\(u\) = 1' uses 'u', but fields renames it\. Write T\."),
        ({"boundary": "T_n = 1"}, "prescribes only T_n or is periodic, so the problem fixes T only"),
        ({"constants": {"T_x": 1}}, r"constants\.T_x: with fields"),
        ({"constants": {"u": 1}}, r"constants\.u: that name is taken"),
        ({"fields": ["T", "T"]}, "Give one name"),
        ({"fields": ["X"]}, "the name X is taken"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        plan(problem(**{"equation": "-lap(T) = 1", "fields": ["T"]} | keys))


@pytest.mark.parametrize(
    ("edge", "slipped"),
    [
        ("-2*u_n = 5*(u - 20)", False),
        ("2*u_n = 5*(20 - u)", False),
        ("-u_n = 1e-8*(u^4 - 300^4)", False),
        ("-u_n = (x - 0.5)*u", False),  # it is positive on its own edge
        ("u_n = 7", False),
        ("2*u_n = 5*(u - 20)", True),
        ("u_n = 1e-8*(u^4 - 300^4)", True),
    ],
)
def test_a_slipped_sign(edge, slipped):
    warnings = list(slipped_signs(plan(problem(SQUARE, [0, edge, 0, 0])).problem))
    assert [warning[:10] for warning in warnings] == ["On edge 2,"] * slipped
