import numpy as np
import pytest
import torch
from catalogue import PENTAGON, SQUARE, inside, on_edge, plan, polygons, problem, seeds
from hypothesis import given
from torch import nn, sin

from tfi_cli import MLP, InputError, IntervalTrial, trial_function
from tfi_cli.config.documents import BUNDLED, read_yaml
from tfi_cli.jet import Order, autograd_jet
from tfi_cli.trial.functions import DistanceTrial, Trial
from tfi_cli.trial.model import interpolant

PI = torch.pi
TOP_SINE = problem(SQUARE, [0, 0, "sin(pi*x)", 0], "lap(u) = 0")


def network(inputs, seed=0):
    torch.manual_seed(seed)
    return nn.Sequential(nn.Linear(inputs, 8), nn.Softplus(), nn.Linear(8, 1)).double()


def g_of(config, **keywords):
    built = plan(config, **keywords)
    return Trial(interpolant(built.problem, built.recipe.kind), None)


@given(polygons, seeds)
def test_random_networks_and_data_are_exact_on_any_mix_of_dirichlet_edges(polygon, seed):
    rng = np.random.default_rng(seed)
    a, b, c = rng.normal(size=3).tolist()
    bulges, fixed = rng.normal(size=len(polygon)).tolist(), rng.random(len(polygon)) < 0.7

    def data(edge):
        start, end = torch.tensor(polygon.vertices[[edge, (edge + 1) % len(polygon)]])
        return lambda p: sin(a * p[:, 0] + b * p[:, 1]) + c + bulges[edge] * ((p - start) * (p - end)).sum(1)

    u = trial_function(
        network(len(polygon), seed), polygon.vertices, [data(e) if fixed[e] else "u_n = 0" for e in range(len(polygon))]
    )
    for edge in range(len(polygon)):
        points = on_edge(polygon, edge)
        mismatch = (u(points) - data(edge)(points)).abs().max()
        assert mismatch < 5e-14 if fixed[edge] else mismatch > 1e-8


@given(polygons, seeds)
def test_the_laplacian_is_bounded_towards_a_vertex(polygon, seed):
    u = trial_function(network(len(polygon), seed), polygon.vertices, "sin(2*x + y)")
    inward = polygon.centre - polygon.vertices[0]
    points = torch.tensor(polygon.vertices[0] + np.logspace(-6, -10, 5)[:, None] * inward / np.hypot(*inward))
    laplacian = u.jet(points, Order.LAPLACIAN).laplacian
    assert laplacian.tolist() == pytest.approx([float(laplacian[-1])] * 5, rel=1e-2, abs=1e-2)


@given(polygons)
def test_a_network_that_is_the_solution_is_reproduced(polygon):
    class Solution(nn.Module):
        def forward(self, weights):
            x, y = (weights @ torch.tensor(polygon.vertices)).T
            return x.exp() * sin(y)

    points = inside(polygon)
    found = trial_function(Solution(), polygon.vertices, "exp(x)*sin(y)")(points)
    torch.testing.assert_close(found, points[:, 0].exp() * sin(points[:, 1]), rtol=0, atol=1e-13)


@pytest.mark.parametrize(
    ("config", "trial", "closed_form"),
    [
        (TOP_SINE, "tfi", lambda x, y: x * y * sin(PI * y * (1 - x)) + y * (1 - x) * sin(PI * x * y)),
        (TOP_SINE, "coons", lambda x, y: y * sin(PI * x)),
        (
            read_yaml(BUNDLED / "experiments/interpolant_triangle.yaml", ""),
            "tfi",
            lambda x, y: x * sin(PI * (x + y)) - (x + y - 1) * sin(PI * x) - x * y * (x + y - 2),
        ),
    ],
)
def test_the_papers_closed_forms_for_g(config, trial, closed_form):
    g = g_of(config, trial=trial)
    points = inside(g.polygon)
    expected = autograd_jet(lambda p: closed_form(*p.T), points, Order.HESSIAN).data.detach()
    torch.testing.assert_close(g.jet(points, Order.HESSIAN).data, expected, rtol=0, atol=1e-12)


def test_mean_value_and_distance_functions_have_laplacians_that_diverge():
    points = torch.tensor([[1e-3, 2e-3], [1e-5, 2e-5]], dtype=torch.float64)
    g = g_of(problem(SQUARE, ["sin(4*pi*x)", 0, 0, 0]), trial={"coordinates": "mean_value"})
    phi = DistanceTrial(g_of(TOP_SINE).interpolant, None).distance(points, Order.LAPLACIAN)
    x, y = points.T
    torch.testing.assert_close(phi.value, 1 / (1 / x + 1 / y + 1 / (1 - x) + 1 / (1 - y)))
    assert phi.laplacian[1] / phi.laplacian[0] == pytest.approx(100, rel=0.05)
    assert g.jet(points, Order.LAPLACIAN).laplacian.abs().diff() > 0


def test_jumps_are_exact_up_to_the_vertices():
    values = [55, 90, 15, 70, -3]
    u = trial_function(network(5), PENTAGON, values)
    t = torch.tensor([1e-3, 0.4, 0.999], dtype=torch.float64)
    for edge, value in enumerate(values):
        assert u(u.polygon.along(edge, t)).tolist() == pytest.approx([value] * 3, abs=1e-10)


def test_a_recipe_without_jumps_names_the_vertex_and_the_option():
    with pytest.raises(InputError, match=r"from 1 to 0 at vertex 1\. Set trial\.jumps=true"):
        plan(problem(SQUARE, [0, 0, 1, 1]), preset="paper")


def test_rounding_is_no_jump():
    vertices = [[0.1, 0.1], [0.7, 0.2], [0.3, 0.9]]
    bubble = "(6*y - x - 0.5)*(5.7 - 7*x - 4*y)*(4*x - y - 0.3)"
    assert g_of(problem(vertices, bubble), preset="paper").interpolant.jumps == []


def test_the_module_trains_in_a_users_own_loop():
    u = trial_function(network(4).float(), SQUARE, "x*y")
    points = inside(u.polygon).float()
    u(points).square().mean().backward()
    assert u.network[0].weight.grad.abs().max() > 0
    assert sum(p.numel() for p in u.parameters()) == 49


def test_interval():
    torch.manual_seed(0)
    net = MLP(1)
    x = torch.tensor([-1, 0.2, 1], dtype=torch.float64)
    with torch.no_grad():
        n = net(x[:, None]).tolist()
        assert IntervalTrial(net, values=(3, 5))(x).tolist() == pytest.approx(
            [3, 4.2 + n[1] - 0.4 * n[0] - 0.6 * n[2], 5]
        )
