import numpy as np
import pytest
import torch
from catalogue import PENTAGON, SQUARE, TESTS, inside, on_edge, plan, problem

from tfi_cli.geometry.coordinates import wachspress
from tfi_cli.jet import Order, autograd_jet
from tfi_cli.job.execute import reopen
from tfi_cli.runs.folder import RunFolder
from tfi_cli.trial.expansion import Expansion, select
from tfi_cli.trial.model import Model, corner_functions, interpolant

MIXED = problem(PENTAGON, [0, 1, "u_n = -u", "u_n = 0", 0], "2*u_xx + u_xy + u_yy + u_x = 1")


def stored():
    """The sine units, corner functions and poles of a run folder of format 1."""
    return reopen(RunFolder.open(TESTS / "fixtures/format_1/precise"), trusted=False)[0].expansion


def untrained(config):
    built = plan(config)
    g = interpolant(built.problem, built.recipe.kind)
    expansion = Expansion(g.lifting, None, corner_functions(built.problem, g, 4.5, 3.5))
    expansion.coefficients.data = torch.randn(len(expansion), generator=torch.Generator().manual_seed(0)).double() / 30
    return Model(built.problem, built.recipe.kind, None, expansion)


@pytest.mark.parametrize("family", ["waves", "corners", "poles"])
def test_jets_equal_autograd(family):
    functions = getattr(untrained(MIXED).expansion if family == "corners" else stored(), family)
    assert len(functions)
    points, c = inside(functions.polygon), torch.linspace(-1, 1, len(functions), dtype=torch.float64)
    expected = autograd_jet(lambda x: functions.combined(x, Order.VALUE, c).value, points, Order.HESSIAN).data.detach()
    torch.testing.assert_close(functions.combined(points, Order.HESSIAN, c).data, expected, rtol=1e-9, atol=1e-9)
    if family == "corners":
        columns = functions.mixed(points, select(list(range(6)), points))
        torch.testing.assert_close(c @ columns, expected, rtol=1e-9, atol=1e-9)


def test_the_sine_layer_is_a_layer_on_lambda():
    waves = stored().waves
    points = inside(waves.polygon)
    weights = waves.frequencies @ torch.tensor(waves.polygon.vertices - waves.polygon.centre).T
    expected = torch.sin(weights @ wachspress(waves.polygon, points).value + waves.phases)
    c = torch.linspace(-1, 1, len(waves), dtype=torch.float64)
    torch.testing.assert_close(waves.combined(points, Order.VALUE, c).value, c @ expected, rtol=0, atol=1e-12)


def test_random_coefficients_leave_the_dirichlet_edges_exact():
    model = untrained(MIXED)
    polygon = model.problem.polygon
    for edge, value in {0: 0, 1: 1, 4: 0}.items():
        points = on_edge(polygon, edge)[1:-1]
        assert (model.jet(points, Order.VALUE, {}).value - value).abs().max() < 1e-14
        just_inside = points - 1e-12 * torch.tensor(polygon.normals[edge])
        assert (model.jet(just_inside, Order.VALUE, {}).value - value).abs().max() < 1e-9


def test_exponents_follow_the_angle_the_conditions_and_the_anisotropy():
    def first(config):
        return [corner.exponents(5)[0] for corner in plan(config).problem.corners]

    assert first(problem(PENTAGON)) == pytest.approx([2, 2, 4 / 3, 2, 4 / 3])
    assert first(problem(PENTAGON, [0, 0, "u_n = 0", "u_n = 0", 0])) == pytest.approx([2, 2, 2 / 3, 2, 2 / 3])
    assert first(problem([[0, 0], [2, 0], [2, 1]], 0, "4*u_xx + u_yy = 1")) == pytest.approx([4, 2, 4])


def test_corner_functions_are_harmonic_and_continuous_through_an_integer_exponent():
    def jets(shear):
        built = plan(problem(np.array(SQUARE) @ [[1, 0], [shear, 1]]))
        functions = corner_functions(built.problem, interpolant(built.problem, built.recipe.kind), 7, 0)
        return functions.jet(torch.tensor([[0.2, 0.3], [0.9, 0.1]], dtype=torch.float64), Order.LAPLACIAN)

    torch.testing.assert_close(jets(1e-11).data, jets(0).data, rtol=0, atol=1e-9)
    assert jets(0.3).laplacian.abs().max() < 1e-13
    r, t = np.hypot(0.2, 0.3) / 2**0.5, np.arctan2(0.3, 0.2)
    assert jets(0).value[0, 0] == pytest.approx(r**2 * (np.log(r) * np.sin(2 * t) + t * np.cos(2 * t)))
