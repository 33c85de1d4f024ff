import json

import pytest
import torch
from catalogue import PENTAGON, TESTS, inside, plan, problem

from tfi_cli.answers.metrics import exact_reference
from tfi_cli.config.documents import read_yaml
from tfi_cli.reference.elements import FiniteElements

EXPECTED = json.loads((TESTS / "cases/expected.json").read_text())


@pytest.mark.parametrize(
    ("name", "tolerance"), [("heat_pentagon", 1e-7), ("nafems_t4", 1e-6), ("four_temperatures", 1e-5)]
)
def test_outside_answers(name, tolerance):
    elements = FiniteElements(plan(read_yaml(TESTS / f"cases/{name}.yaml", "")).problem).solve()
    points = torch.tensor([[p["x"], p["y"]] for p in EXPECTED[name]["points"]], dtype=torch.float64)
    assert elements(points)[0].tolist() == pytest.approx([p["u"] for p in EXPECTED[name]["points"]], abs=tolerance)


def test_a_quartic_and_its_gradient_are_reproduced_for_a_general_operator():
    operator = "-div([(2 + x)*dot([1, 0.2], grad({0})), dot([0.4, 1], grad({0}))]) + dot([1, y], grad({0})) + 3*{0}"
    equation = f"{operator.format('u')} = {operator.format('exact')}"
    member = plan(problem(PENTAGON, "exact", equation, exact="x^3*y - y^2 + 1")).problem
    points = inside(member.polygon)
    torch.testing.assert_close(
        FiniteElements(member, 60).solve()(points), exact_reference(member)(points), rtol=0, atol=1e-9
    )
