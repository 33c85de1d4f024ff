"""Problems with fluxes alone."""

import numpy as np
import pytest
from catalogue import SQUARE, problem, write_table

from tfi_cli import InputError, SolveError, solve

WALL = {
    "rectangle": [[0, 0], [2e-3, 1e-3]],
    "regions": {"left": {"rectangle": [[0, 0], [1e-3, 1e-3]], "constants": {"k": 400}}},
}


def through_wall(constraint, **keys):
    edges = ["u_n = 0", "k*u_n = 5e3", "u_n = 0", "k*u_n = -5e3"]
    config = problem(SQUARE, edges, "div(k*grad(u)) = 0", constants={"k": 0.5}, constraints=[constraint], **keys)
    return config | {"geometry": WALL}


@pytest.mark.parametrize(
    ("constraint", "left"),
    [("at(u, 0, 0) = 300", 300), ("maximum(u) = 20", 20 - 10.0125), ("mean(u, left) = 0", -0.00625)],
)
def test_a_constraint_sets_the_level(constraint, left):
    solution = solve(through_wall(constraint, outputs={"right": "at(u, 2e-3, 0)"}))
    assert solution([[0, 5e-4], [2e-3, 5e-4]]) == pytest.approx([left, left + 10.0125], abs=1e-8)
    assert abs(solution.outputs["right"] - left - 10.0125) <= solution.output_errors["right"] < 1e-6


def test_a_narrow_source_is_not_taken_for_an_imbalance():
    source = "exp(-((x - 0.4)^2 + (y - 0.5)^2)/1e-4)/(pi*1e-4) - 1"
    solution = solve(problem(SQUARE, "u_n = 0", f"-lap(u) = {source}", constraints=["mean(u) = 0"]), tolerance=1e-5)
    m, x, y = np.pi * np.arange(1, 60), 0.9, 0.2  # Green's function of the insulated square, as a series in y
    series = 2 * np.cos(m * y) * np.cos(m * 0.5) * np.cosh(m * 0.4) * np.cosh(m * (1 - x)) / (m * np.sinh(m))
    expected = (x**2 + 0.4**2) / 2 - x + 1 / 3 + series.sum() + 1e-4 / 4
    assert solution([[x, y]]) == pytest.approx([expected], abs=1e-6)


def test_the_imbalance_is_stated():
    config = problem(SQUARE, ["u_n = -0.75", "u_n = 0", "u_n = 0", "u_n = 0"], constraints=["mean(u) = 0"])
    with pytest.raises(SolveError, match=r"0\.25 more enters than leaves"):
        solve(config)


def test_a_family_and_a_fit_keep_the_constraint(tmp_path):
    config = problem(SQUARE, ["u_n = 0", "u_n = q", "u_n = 0", "u_n = -q"], "lap(u) = 0", constraints=["mean(u) = 5"])
    assert solve(config, parameters={"q": [1, 3]})([[1, 0.3]], q=2.5) == pytest.approx([6.25], abs=1e-9)
    data = {"file": write_table(tmp_path / "data.csv", "x,y,u", [[0.1, 0.5, 3.8], [0.9, 0.2, 6.2], [1, 1, 6.5]])}
    assert solve(config, unknowns={"q": 1}, data=data).unknowns == pytest.approx({"q": 3}, rel=1e-8)


@pytest.mark.parametrize(
    ("config", "said"),
    [
        (problem(constraints=["mean(u) = 0"]), "leave nothing free"),
        (problem(SQUARE, "u_n = 0", "lap(u) = 0", constraints=["mean(u) = 0", "at(u, 0, 0) = 1"]), "Keep one"),
    ],
)
def test_a_constraint_that_would_be_ignored_is_refused(config, said):
    with pytest.raises(InputError, match=said):
        solve(config)


def test_a_constraint_that_ignores_the_level_fails():
    with pytest.raises(SolveError, match="meets the constraint"):
        solve(through_wall("mean(u_x) = 1"))


def test_a_source_that_the_fluxes_balance_is_solved_to_round_off():
    config = problem(SQUARE, ["u_n = 0", "u_n = -2", "u_n = 0", "u_n = 0"], "-lap(u) = 2")
    assert solve(config, constraints=["at(u, 1, 0) = 0"])([[0, 0.3]]) == pytest.approx(1, abs=1e-11)
