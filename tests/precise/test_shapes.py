import numpy as np
import pytest
import torch
from catalogue import L_SHAPE, SQUARE, problem, rectangle, shaped

from tfi_cli import SolveError, solve
from tfi_cli.jet import Order

WALL = ["u_n = 0", 1, "u_n = 0", 0]
POINTS = np.random.default_rng(0).random((200, 2))


@pytest.mark.parametrize(
    "keys",
    [{"tolerance": 1e-6}, {"tolerance": 0.9, "network": {"units": 40, "radius": 3}}],
    ids=["accurate", "coarse"],
)
def test_u_is_continuous_and_meets_its_data_to_round_off_whatever_the_error(keys):
    geometry = {"vertices": L_SHAPE, "holes": {"pipe": {"vertices": [[0.3, 0.3], [0.7, 0.4], [0.4, 0.7]]}}}
    geometry["regions"] = {"end": rectangle(1.5, -1, 3, 3, k=5)}
    boundary = {"edges": [None, "u_n = 1", *[None] * 4], "value": "sin(2*x + y)"}
    model = solve(shaped(geometry, boundary, "-div(k*grad(u)) = 1", constants={"k": 1}), **keys)._model
    partition, t = model.partition, np.array([[0.01], [0.23], [0.5], [0.871]])
    jumps, misses = [], []
    for segment, cell in partition.owner.items():
        start, end = partition.at(segment)
        inward = 1e-13 * (end - start)[::-1] * [-1, 1] / np.hypot(*(end - start))
        points = torch.tensor(start + t * (end - start))
        if (other := partition.across(segment)) is not None:
            jumps.append(model.jet_in(cell, points, Order.VALUE) - model.jet_in(other, points, Order.VALUE))
        elif partition.edges[segment] != 1:
            u = model.jet(points + torch.tensor(inward), Order.VALUE, {}).value
            misses.append(u - torch.sin(2 * points[:, 0] + points[:, 1]))
    assert torch.cat(jumps).abs().max() < 1e-11
    assert torch.cat(misses).abs().max() < 1e-10  # the step inwards, times the slope beside a reflex corner


def test_a_nonlinear_wall_of_two_materials():
    """Kirchhoff's u + u^2/2 is linear in each."""
    solution = solve(problem(SQUARE, WALL, "div(where(x < 0.5, 1, 5)*(1 + u)*grad(u)) = 0"), tolerance=1e-8)
    expected = np.sqrt(1 + 2 * np.interp(POINTS[:, 0], [0, 0.5, 1], [0, 1.25, 1.5])) - 1
    assert solution.status == "converged" and solution(POINTS) == pytest.approx(expected, abs=1e-8)


def test_a_kink_under_lap_is_a_source_on_a_line():
    solution = solve(problem(SQUARE, "abs(x - 0.5)", "lap(u) = lap(abs(x - 0.5))"), tolerance=1e-6)
    assert solution(POINTS) == pytest.approx(np.abs(POINTS[:, 0] - 0.5), abs=1e-6)


def test_constants_follow_those_of_a_region_and_a_later_region_lies_on_top():
    regions = {"thick": rectangle(0.2, 0, 1, 1, r=4), "thin": rectangle(0.7, -1, 2, 2, k=2)}
    constants = {"r": 1, "half": "1/(2*r)", "k": "2*half"}
    config = shaped(rectangle(0, 0, 1, 1) | {"regions": regions}, WALL, "div(k*grad(u)) = 0", constants=constants)
    resistance = np.cumsum([0, 0.2 * 1, 0.5 * 4, 0.3 / 2])
    expected = np.interp(POINTS[:, 0], [0, 0.2, 0.7, 1], resistance / resistance[-1])
    assert solve(config, tolerance=1e-8)(POINTS) == pytest.approx(expected, abs=1e-8)


def test_a_family_with_a_moving_interface():
    geometry = rectangle(0, 0, 1, 1) | {"regions": {"left": rectangle(0, 0, "p", 1, k=4)}}
    config = shaped(geometry, WALL, "div(k*grad(u)) = 0", constants={"k": 1}, parameters={"p": [0.3, 0.6]})
    family = solve(config, tolerance=1e-6)
    for p in (0.3, 0.37, 0.58):
        expected = np.interp(POINTS[:, 0], [0, p, 1], [0, p / 4 / (1 - 0.75 * p), 1])
        assert family(POINTS, p=p) == pytest.approx(expected, abs=1e-6)


def test_a_family_with_a_moving_reflex_corner():
    """u is the corner's own singular function, with the angle measured from the bisector."""
    vertices = [[0, 0], [2, 0], [2, "p"], [1, "p"], [1, 2], [0, 2]]
    exact = "((x - 1)^2 + (y - p)^2)^(1/3)*cos(2/3*atan2(x - 1 - (y - p), 1 - x + p - y))"
    config = problem(vertices, [exact, exact, 0, 0, exact, exact], "lap(u) = 0", parameters={"p": [0.9, 1.1]})
    family, p = solve(config, tolerance=1e-4), 1.037
    w = np.outer([1e-3, 0.05, 0.8], np.exp(1j * np.linspace(-2.3, 2.3, 7))).ravel()
    z = 1 + 1j * p + w * np.exp(1.25j * np.pi)
    assert family(np.c_[z.real, z.imag], p=p) == pytest.approx((w ** (2 / 3)).real, abs=1e-4)
    assert np.isnan(family([[1.5, 1.05]], p=p, outside="nan")).all() and family([[1.5, 1.05]], p=1.1) > 0


def test_a_boundary_layer_of_a_ten_thousandth():
    solution = solve(problem(SQUARE, "exp((x - 1)/1e-4)", "-1e-4*lap(u) + u_x = 0"), tolerance=1e-5)
    x = 1 - np.geomspace(1e-6, 1, len(POINTS))
    error = np.abs(solution(np.c_[x, POINTS[:, 1]]) - np.exp((x - 1) / 1e-4)).max()
    assert solution.status == "converged" and error <= min(1e-5, solution.metrics["error_estimate"])


def test_a_rotated_l_far_from_the_origin_with_flux_edges():
    """From one end of the L to the other, u is 1/2 on its axis of symmetry."""

    def placed(points):
        return 50 * np.array(points) @ [[np.cos(0.3), np.sin(0.3)], [-np.sin(0.3), np.cos(0.3)]] + [5e5, 4e6]

    edges = ["u_n = 0", 0, "u_n = 0", "u_n = 0", 1, "u_n = 0"]
    far, near = (solve(problem(v, edges, "lap(u) = 0"), tolerance=1e-6) for v in (placed(L_SHAPE), L_SHAPE))
    assert far.status == "converged"
    assert far(placed([[0, 0], [0.4, 0.4], [0.999, 0.999]])) == pytest.approx(0.5, abs=1e-6)
    assert far(placed(POINTS * [2, 1])) == pytest.approx(near(POINTS * [2, 1]), abs=2e-6)


def test_bratu_is_solved_before_its_fold_and_doubted_past_it():
    """Across a slab the fold is at 3.5138, and u = 2 log(cosh(a) / cosh(a (2x - 1))) for 8 (a / cosh(a))^2."""
    edges = ["u_n = 0", 0, "u_n = 0", 0]
    solution = solve(problem(SQUARE, edges, "-lap(u) = 8/cosh(1)^2*exp(u)"), tolerance=1e-6)
    assert solution([[0.5, 0.3]]) == pytest.approx([2 * np.log(np.cosh(1))], abs=1e-6)
    with pytest.raises(SolveError, match="no solution"):
        solve(problem(equation="-lap(u) = 7*exp(u)"), tolerance=1e-4)
