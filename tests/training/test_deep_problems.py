import numpy as np
import pytest
from catalogue import PENTAGON, SQUARE, epochs, problem, write_table

from tfi_cli import solve

RITZ = {"preset": "paper", "sampler": "quadrature", "sampler.cells": 40, "optimizer": epochs(50, 300), "log_every": 50}
NEWTON = {"preset": "newton", "optimizer.epochs": 40, "sampler.points": 300, "network.width": 12}
# u = exp(x) on the square: exact on the left, insulated at the bottom and top, and cooled on the right.
COOLED = problem(SQUARE, ["u_n = 0", "u_n = 3*e - 2*u", "u_n = 0", 1], "-div(2*grad(u)) + 2*u = 0", exact="exp(x)")


def test_ritz_reaches_the_papers_energy():
    metrics = solve("poisson_quad_ritz", sampler={"cells": 40}, optimizer=epochs(50, 200)).metrics
    assert abs(metrics["loss"] - 103 / 48) < 1e-6 and metrics["max_abs_error"] < 1e-3


@pytest.mark.parametrize("keys", [RITZ | {"pde.loss": "ritz"}, NEWTON], ids=["ritz", "collocation"])
def test_flux_edges(keys):
    metrics = solve(COOLED, **keys).metrics
    assert metrics["max_abs_error"] < 2e-4 and metrics["flux_error"] < 1e-2 and metrics["boundary_error"] < 1e-14


@pytest.mark.parametrize("keys", [RITZ, {}], ids=["ritz", "precise"])
def test_a_stated_energy_gives_scherks_minimal_surface(keys):
    config = problem(
        np.array(SQUARE) - 0.5, "exact", None, pde={"energy": "sqrt(1 + u_x^2 + u_y^2)"}, exact="log(cos(x)/cos(y))"
    )
    assert solve(config, tolerance=1e-7, **keys).metrics["max_abs_error"] < (1e-4 if keys else 1e-8)


def test_a_stated_energy_with_a_flux_edge():
    assert solve(COOLED | {"pde": {"energy": "u_x^2 + u_y^2 + u^2"}}, **RITZ).metrics["max_abs_error"] < 2e-4


def test_the_rayleigh_quotient_finds_the_first_mode():
    solution = solve(problem(equation="-lap(u) = eigenvalue*u"), **RITZ)
    assert solution.eigenvalues == pytest.approx([2 * np.pi**2], rel=1e-5)
    assert solution([[0.5, 0.5]]) == pytest.approx([2], rel=2e-3)


def test_corner_functions_and_jumps_serve_a_deep_network():
    assert solve(problem(PENTAGON), **NEWTON)([[0.5, 0.4]]) == pytest.approx([0.05481931304939], abs=1e-6)
    solution = solve(problem(SQUARE, [55, 90, 15, 70], "lap(u) = 0"), **NEWTON, reference={"method": "none"})
    assert solution([[0.9, 0.1]]) == pytest.approx([71.84357153454881], abs=1e-3)


def test_the_penalty_baseline_is_close_but_not_exact():
    metrics = solve("laplace_square", trial="soft", optimizer=epochs(50, 400)).metrics
    assert 1e-6 < metrics["boundary_error"] < 1e-2


def test_several_parameters_and_unknowns_together(tmp_path):
    x, y, p, q = np.random.default_rng(0).uniform([0, 0, 1, 0], [1, 1, 2, 1], (5, 4)).T
    data = write_table(tmp_path / "data.csv", "x,y,p,q,u", np.c_[x, y, p, q, (3 + q) * x * (p - x) / 4])
    config = problem(
        [[0, 0], ["p", 0], ["p", 1], [0, 1]],
        ["u_n = 0", 0, "u_n = 0", 0],
        "-k*lap(u) = a + q",
        parameters={"p": [1, 2], "q": [0, 1]},
        unknowns={"k": 1, "a": 1},
        data={"file": data},
    )
    solution = solve(
        config,
        preset="newton",
        sampler="grid",
        parameter_samples=4,
        **{"optimizer.epochs": 30, "sampler.points": 36, "network.width": 12},
    )
    assert solution.unknowns == pytest.approx({"k": 2, "a": 3}, rel=0.05)
    assert solution.metrics["error_estimate"] is None and solution.status == "budget_spent"


@pytest.mark.parametrize("equation", ["norm(grad(u)) = 1", "1 = u_x^2 + u_y^2"])
def test_viscosity_picks_the_distance_function_at_any_scale(equation):
    stages = {f"stage{i}": {"epochs": 6 if i < 5 else 0} for i in range(1, 10)}
    config = problem(np.array(SQUARE) * 100, 0, equation, exact="min(x, y, 100 - x, 100 - y)")
    solution = solve(config, preset="viscous", sampler={"points": 400}, network={"width": 12}, optimizer=stages)
    assert solution.metrics["max_abs_error"] < 6 and solution.metrics["error_estimate"] is None


@pytest.mark.parametrize("seed", [0, 1])
def test_the_papers_eikonal_recipe_finds_the_positive_solution(seed):
    solution = solve("eikonal_pentagon", seed=seed, sampler={"points": 200}, optimizer={"lbfgs": {"epochs": 30}})
    assert solution([[0.5, 0.4]])[0] > 0.2
