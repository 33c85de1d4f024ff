"""Deep networks with harmonic coordinates."""

import pickle

import numpy as np
import pytest
import torch
from catalogue import L_SHAPE, TESTS, plan, problem, rectangle, shaped
from torch import nn

import tfi_cli
from tfi_cli.jet import Order
from tfi_cli.job.solvers import equipped
from tfi_cli.precise import harmonic
from tfi_cli.trial.networks import MLP

RING = {"circle": {"radius": 1}, "holes": {"a": {"circle": {"center": [0.2, 0], "radius": 0.3}}}}
COMB = [[0, 0], [9, 0], *([x, y] for i in (8, 6, 4, 2, 0) for x, y in [(i + 1, 2), (i, 2), (i, 1), (i - 1, 1)])][:-2]


def test_the_coordinates_of_a_rectangle_are_bilinear():
    made = plan(problem([[0, 0], [2, 0], [2, 1], [0, 1]]), preset="paper", trial={"coordinates": "harmonic"})
    found = harmonic.harmonic_coordinates(made.problem)(
        None, torch.tensor([[0.5, 0.2], [2, 0.25]]).double(), Order.VALUE
    )
    assert found.value.T.numpy() == pytest.approx(np.array([[0.6, 0.2, 0.05, 0.15], [0, 0.75, 0.25, 0]]), abs=1e-8)


def test_the_l_shape_is_solved_and_opens_without_solving_again(tmp_path, monkeypatch):
    keys = {"preset": "newton", "sampler": {"points": 400}, "network": {"width": 10}, "plots": False}
    u = tfi_cli.solve(problem(L_SHAPE), tolerance=1e-3, output_dir=tmp_path / "run", **keys)
    assert u.status == "converged" and "after epoch" in u.reason
    points = [[0.5, 0.5], [0.9, 0.9], [1, 1.5]]
    assert u(points) == pytest.approx([0.131052962, 0.09806647, 0], abs=u.metrics["error_estimate"])
    assert u.metrics["boundary_error"] < 1e-14
    assert "seconds,error/max_abs" in (tmp_path / "run/times.csv").read_text()
    monkeypatch.setattr(harmonic, "Growth", None)
    assert tfi_cli.load(tmp_path / "run")(points) == pytest.approx(u(points), abs=1e-14)


@pytest.mark.parametrize(
    ("geometry", "boundary", "inputs"),
    [(RING, {"value": "sin(3*x)*y", "named": {"a": "-u_n = u - 1"}}, 10), ({"vertices": COMB}, "x*y", 10)],
)
def test_any_weights_keep_the_data_and_both_paths_agree(geometry, boundary, inputs):
    made = plan(shaped(geometry, boundary), preset="paper", sampler={"points": 60}, network={"width": 5})
    recipe, domain = equipped(made.problem, made.recipe), made.problem.domain
    fast, literal = (recipe.objective(made.problem, fast) for fast in (True, False))
    fast.resolve_traces()
    assert recipe.inputs(made.problem) == inputs
    assert float(fast()) == pytest.approx(float(literal()), rel=1e-8)
    assert torch.allclose(fast.gradient, literal.gradient, 1e-6, 1e-7 * float(fast.gradient.abs().max()))
    t = torch.linspace(0, 1, 23, dtype=torch.float64)
    for edge in (0, 3)[: len(domain) // 2]:
        on, inside = domain.along(edge, t), torch.tensor(domain.just_inside(edge, t.numpy()[1:-1], 1e-12))
        expected = made.problem.dirichlet[edge](t)
        assert fast.model.jet(on, Order.VALUE, {}).value == pytest.approx(expected, abs=1e-13)
        assert fast.model.jet(inside, Order.VALUE, {}).value == pytest.approx(expected[1:-1], abs=1e-9)


def test_materials_need_the_ritz_loss():
    wall = rectangle(0, 0, 1, 1) | {"regions": {"a": rectangle(0.5, 0, 1, 1, k=9)}}
    config = shaped(wall, {"edges": ["u_n = 0", 1, "u_n = 0", 0]}, "div(k*grad(u)) = 0", constants={"k": 1})
    with pytest.raises(tfi_cli.InputError, match=r"interface condition by collocation\. Set pde\.loss=ritz"):
        tfi_cli.solve(config, preset="paper")
    keys = {"pde.loss": "ritz", "sampler.points": 200, "optimizer.epochs": 60, "network.width": 6}
    u = tfi_cli.solve(config, sampler="gauss", optimizer="broyden", **keys)
    assert u([[0.25, 0.3], [0.5, 0.6], [0.75, 0.5]]) == pytest.approx([0.45, 0.9, 0.95], abs=3e-3)


def test_a_trial_function_on_a_nonconvex_shape_has_derivatives_and_pickles():
    u = tfi_cli.trial_function(MLP(6, 5), L_SHAPE, "x + y^2")
    edge = torch.tensor([[1.0, 1.3], [1.7, 1.0]], dtype=torch.float64)
    assert u(edge).tolist() == pytest.approx([2.69, 2.7], abs=1e-14)
    point = torch.tensor([[0.6, 0.8]], dtype=torch.float64, requires_grad=True)
    (slope,) = torch.autograd.grad(u(point).sum(), point, create_graph=True)
    (curvature,) = torch.autograd.grad(slope[0, 0], point)
    left, middle, right = u(point.detach() + 1e-3 * torch.tensor([[-1.0, 0], [0, 0], [1, 0]]).double()).tolist()
    assert [slope[0, 0].item(), curvature[0, 0].item()] == pytest.approx(
        [(right - left) / 2e-3, (left - 2 * middle + right) / 1e-6], rel=1e-3
    )
    assert pickle.loads(pickle.dumps(u))(point).item() == pytest.approx(middle, abs=1e-14)


def test_a_trial_function_takes_whole_sections_and_a_maker_of_networks():
    u = tfi_cli.trial_function(lambda inputs: nn.Linear(inputs, 1).double(), RING, {"value": "x", "named": {"a": 2}})
    assert u(torch.tensor([[0.6, 0.8], [0.5, 0.0]], dtype=torch.float64)).tolist() == pytest.approx([0.6, 2], abs=1e-14)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"trial": "adf"}, "trial: adf needs a strictly convex"),
        ({"preset": "paper", "trial": {"coordinates": "wachspress"}}, "trial.coordinates: wachspress needs"),
        ({"preset": "precise", "trial": {"coordinates": "harmonic"}}, "without harmonic"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(tfi_cli.InputError, match=words):
        plan(problem(L_SHAPE), **keys)


def test_a_deep_run_on_a_circle_opens_again(tmp_path):
    trained = tfi_cli.solve(TESTS / "fixtures/format_2/harmonic/config.yaml", output_dir=tmp_path)
    assert tfi_cli.load(tmp_path)([[0.3, 0.4]]) == trained([[0.3, 0.4]]) == pytest.approx([0.3075], abs=1e-3)
