"""What a deep run says of its own answer."""

import numpy as np
import pytest
from catalogue import epochs, problem, write_table

from tfi_cli import SolveError, solve

SHORT = {"preset": "paper", "optimizer": epochs(20, 200)}
BUMP = "sin(pi*x)*sin(pi*y)"


def inverse(folder, equation, unknowns, **keys):
    """The data are those of u = x^2 + y^2."""
    x, y = np.random.default_rng(0).random((2, 30))
    data = write_table(folder / "data.csv", "x,y,p,u", np.c_[x, y, 0 * x + 0.5, x**2 + y**2])
    return problem(boundary="x^2 + y^2", equation=equation, unknowns=unknowns, data={"file": data}, **keys)


def test_wrong_unknowns_are_pointed_out_although_u_is_right(tmp_path):
    config = inverse(tmp_path, "k*lap(u) - c*u + a*x = 8 - 3*(x^2 + y^2)", {"k": 1, "c": 1, "a": 0})
    early = solve(config, preset="paper", optimizer=epochs(0, 15), tolerance=0.5)
    assert "finds k = 2, c = 3" in early.warnings[0]
    trained = solve(config, preset="newton", **{"optimizer.epochs": 40, "sampler.points": 100, "network.width": 10})
    assert trained.unknowns == pytest.approx({"k": 2, "c": 3, "a": 0}, abs=1e-2) and not trained.warnings


def test_unknowns_that_stand_in_for_each_other_fail_in_a_family_too(tmp_path):
    config = inverse(tmp_path, "lap(u) = (k + c)*(p + 1)", {"k": 1, "c": 3}, parameters={"p": [0, 1]})
    with pytest.raises(SolveError, match="do not determine k, c"):
        solve(config, preset="paper", parameter_samples=2, optimizer=epochs(1, 1))


def test_an_unknown_without_effect_fails(tmp_path):
    with pytest.raises(SolveError, match="do not determine c:"):
        solve(inverse(tmp_path, "lap(u) = k*(1 + max(x - c, 0))", {"k": 1, "c": 5}))


def test_a_family_is_checked_between_its_training_values():
    exact = f"(1 + exp(-((p - 0.3)/0.08)^2))*{BUMP}"
    config = problem(equation="lap(u) = lap(exact)", exact=exact, parameters={"p": [0, 1]}, parameter_samples=3)
    solution = solve(config, tolerance=0.9, **SHORT)
    assert 0.9 < abs(solution([[0.5, 0.5]], p=0.3)[0] - 2) < solution.metrics["error_estimate"]


def test_a_check_that_loses_its_way_does_not_fail_the_run():
    solution = solve(
        problem(equation="div(norm(grad(u))*grad(u)) = div(norm(grad(exact))*grad(exact))", exact=BUMP), **SHORT
    )
    assert solution.metrics["max_abs_error"] < 1e-2 and solution.metrics["error_estimate"] is None
    assert "no sound error estimate" in solution.warnings[0]


def test_without_an_estimate_a_large_known_error_is_pointed_out():
    config = problem(equation="norm(grad(u)) = 1", exact="-min(x, y, 1 - x, 1 - y)")
    optimizer = {"adam": {"epochs": 300, "viscosity": 0.1, "lr": 0.01}, "lbfgs": {"epochs": 20}}
    assert "another solution" in solve(config, preset="paper", optimizer=optimizer).warnings[-1]
