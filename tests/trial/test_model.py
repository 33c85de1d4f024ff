from collections import Counter

import pytest
import torch
from catalogue import PENTAGON, SQUARE, TESTS, epochs, inside, on_edge, plan, problem

from tfi_cli import solve
from tfi_cli.geometry.corner import Corner
from tfi_cli.jet import Order
from tfi_cli.job.execute import reopen
from tfi_cli.problem.statement import Problem
from tfi_cli.runs.folder import RunFolder
from tfi_cli.trial import model as models
from tfi_cli.trial.bulk import MANY_POINTS
from tfi_cli.trial.functions import Trial
from tfi_cli.trial.model import Model

EDGES = [0, "y", "u_n = 0", "sin(3*x)", 0]
BRIEF = {"optimizer": epochs(1, 0), "sampler": {"points": 30}}
FAMILY = problem([[0, 0], [1, 0], [1, "1 + p"], [0, 1]], "p*x", parameters={"p": [0, 1]})


def test_evaluating_a_mode_changes_nothing():
    model, _ = reopen(RunFolder.open(TESTS / "fixtures/format_1/modes"), trusted=False)
    points, before = inside(model.problem.polygon), model.export()
    first, second = (model.trial({}, mode) for mode in (0, 1))
    values = [model.jet(points, Order.VALUE, {}, mode).value for mode in (0, 1)]
    assert (values[0] - values[1]).abs().max() > 0.1
    torch.testing.assert_close([first(points), second(points)], values)
    torch.testing.assert_close(model.export()["expansion"], before["expansion"], rtol=0, atol=0)
    assert model.scale == before["scale"]


@pytest.mark.parametrize(
    ("config", "keys", "expected"),
    [
        (problem(SQUARE, [0, 1, 0, 0], "u_x = 1"), BRIEF | {"trial": {"jumps": True}}, "of"),
        (FAMILY | {"pde": {"equation": "u_x = 1"}}, BRIEF, "_fixed"),
        (problem(), {"preset": "newton", "optimizer": {"epochs": 15}, "trial": {"corners": True}}, "of"),
    ],
)
def test_a_run_builds_each_member_interpolant_and_corner_once(config, keys, expected, monkeypatch):
    built = Counter()

    def count(owner, name, key):
        function = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: built.update([(name, key(*given))]) or function(*given))

    count(Problem, "_fixed", lambda family, values: (family, str(values)))
    count(models, "_build_interpolant", lambda member, kind, _: (member.vertices, kind))
    count(Corner, "of", lambda polygon, vertex, *_: (polygon.vertices.tobytes(), vertex))
    solve(config, **keys)
    assert set(built.values()) == {1}
    assert {name for name, _ in built} == {"_build_interpolant", expected}


@pytest.mark.parametrize(
    ("config", "keys"),
    [
        (problem(PENTAGON, EDGES), {"trial": {"jumps": True, "corners": True, "scale": 7}}),
        (problem(PENTAGON), {"network": "siren"}),
        (problem(PENTAGON, "x*y"), {"trial": "adf"}),
        (problem(SQUARE, "x*y"), {"trial": "coons"}),
        (problem(SQUARE, "x*y"), {"trial": "soft"}),
        (FAMILY, {}),
    ],
)
def test_many_points_get_the_literal_formulas_numbers_without_its_cost(config, keys, monkeypatch):
    built = plan(config, preset="paper", **keys)
    model = Model.deep(built.problem, built.recipe.kind, built.recipe.fresh_networks(built.problem))
    setting = built.problem.settings([0.3])[0]
    polygon = built.problem.at(setting).polygon
    points = torch.cat([on_edge(polygon, 0)[1:-1], inside(polygon, MANY_POINTS)])
    literal = model.trial(setting).jet(points, Order.GRADIENT).data
    monkeypatch.delattr(Trial, "jet")
    found = model.jet(points, Order.GRADIENT, setting).data
    torch.testing.assert_close(found, literal, rtol=1e-10, atol=1e-10)
    torch.testing.assert_close(found[0], literal[0], rtol=0, atol=1e-13)


def test_a_network_too_rough_for_a_series_gets_the_literal_formula():
    built = plan(problem(), preset="paper")
    model = Model.deep(built.problem, built.recipe.kind, built.recipe.fresh_networks(built.problem))
    model.network.layers[0].weight.data *= 1000
    points = inside(built.problem.polygon, MANY_POINTS)
    assert model.jet(points, Order.VALUE, {}).data.equal(model.trial({}).jet(points, Order.VALUE).data)
