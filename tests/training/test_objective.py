import numpy as np
import pytest
import torch
from catalogue import PENTAGON, SQUARE, plan, polygons, problem, seeds, write_table
from hypothesis import given, settings, strategies

from tfi_cli.training.adam import Adam
from tfi_cli.training.objective import Objective
from tfi_cli.trial.model import Model

SMALL = {"network": {"width": 6}, "sampler": {"points": 40}, "preset": "paper"}
EQUATIONS = ["-lap(u) = x", "u*lap(u) + u_x^2 = u_y", "(2 + x)*u_xx + u_xy + u_yy = u", "norm(grad(u)) = 1"]


def both_paths(config, **keywords):
    built = plan(config, **SMALL | keywords)
    fast, literal = (built.recipe.objective(built.problem, fast) for fast in (True, False))
    fast.resolve_traces()
    assert fast.fast and not literal.fast
    return fast, literal


def assert_agree(fast, literal):
    assert float(fast()) == pytest.approx(float(literal()), rel=1e-10)
    assert (fast.gradient - literal.gradient).norm() < 1e-9 * literal.gradient.norm()
    with torch.no_grad():
        for a, b in zip(fast.fields, literal.fields, strict=True):
            found, expected = (torch.cat([chunk.u for chunk in field.chunks(None)], dim=1) for field in (a, b))
            torch.testing.assert_close(found, expected, rtol=1e-9, atol=1e-9)


@settings(max_examples=12)
@given(polygons, seeds, strategies.sampled_from(EQUATIONS))
def test_fast_path_equals_literal_path(polygon, seed, equation):
    assert_agree(*both_paths(problem(polygon.vertices, "cos(x*y)", equation), seed=seed))


@pytest.mark.parametrize(
    "keywords",
    [
        {"network": "siren"},
        {"trial": "adf"},
        {"trial": "soft"},
        {"trial": "coons"},
        {"trial": {"corners": True, "scale": 3}},
        {"trial": {"coordinates": "mean_value"}},
        {"sampler": {"points": 4000}, "network": {"width": 30, "depth": 3}},
    ],
    ids=str,
)
def test_the_paths_agree_for_every_option(keywords):
    assert_agree(*both_paths(problem(SQUARE, ["x", 1, "u_n = u^2", 0], EQUATIONS[1]), **keywords))


@pytest.fixture
def inverse_family(tmp_path):
    rows = np.random.default_rng(0).uniform(0.1, 0.5, (6, 4))
    return {
        "geometry": {"vertices": [[0, 0], [1, 0], [1, "1 + p"], [0, 1]]},
        "boundary": {"edges": ["p*x*(1 - x)", "u_n = -h*u", 0, 0]},
        "pde": {"equation": "-div(exp(k*x)*grad(u)) = p"},
        "parameters": {"p": [0, 1]},
        "parameter_samples": 2,
        "unknowns": {"k": 0.5, "h": 2},
        "data": {"file": write_table(tmp_path / "data.csv", "x,y,u,p", rows), "weight": 10},
    }


def test_gradient_and_jacobian_equal_finite_differences(inverse_family):
    fast, literal = both_paths(inverse_family)
    assert_agree(fast, literal)
    direction = torch.randn(len(fast.weights), generator=torch.Generator().manual_seed(0)).double()
    slope, gramian, origin = float(fast.gradient @ direction), fast.gramian(), fast.weights.clone()
    residuals = []
    for step in (1e-6, -1e-6):
        fast.weights.copy_(origin + step * direction)
        residuals.append(fast.residuals())
    change = (residuals[0] - residuals[1]) / 2e-6
    assert slope == pytest.approx(float(change @ (residuals[0] + residuals[1])), rel=1e-7)
    torch.testing.assert_close(gramian @ direction, fast.pullback(change), rtol=1e-4, atol=1e-4)


def test_both_paths_give_the_same_gramian():
    fast, literal = both_paths(problem(SQUARE), sampler={"points": 9}, trial={"corners": True})
    torch.testing.assert_close(fast.gramian(), literal.gramian(), rtol=1e-8, atol=1e-8)


def test_mini_batches_average_to_the_whole():
    objective = both_paths(problem(PENTAGON), sampler="sobol")[0]
    batches = objective.batches(250, torch.Generator().manual_seed(0))
    assert len(batches) == 4
    assert float(sum(map(objective, batches)) / 4) == pytest.approx(float(objective()), rel=1e-12)


def test_nodes_are_added_when_the_traces_sharpen():
    fast, literal = both_paths(problem())
    before = fast.nodes
    for objective in (fast, literal):
        objective.weights *= 4
    fast.resolve_traces()
    assert fast.nodes > before
    assert_agree(fast, literal)


@pytest.mark.parametrize("fast", [True, False])
@pytest.mark.parametrize("trial", ["tfi", "adf", {"corners": True}], ids=str)
def test_adam_stays_on_the_device_and_never_reads_from_it(fast, trial):
    """A meta tensor has no data, so any transfer to the host, or any tensor left behind there, raises."""
    built = plan(problem(PENTAGON, [0, 0, "u_n = 1", 0, 0], EQUATIONS[1]), **SMALL, trial=trial)
    model = Model.deep(built.problem, built.recipe.kind, built.recipe.fresh_networks(built.problem))
    objective, state = Objective(model, built.recipe.loss, torch.device("meta"), torch.float32, fast), {}
    epoch = Adam(1, batch_size=20).epoch(objective, state, torch.Generator())
    tensors = [epoch.loss, epoch.weights, objective.gradient, state["mean"], *model.parameters()]
    assert {(tensor.device.type, tensor.dtype) for tensor in tensors} == {("meta", torch.float32)}
