"""Sources and coefficients from tables, against the formulas that were sampled."""

import numpy as np
import pytest
import sympy
import torch
from catalogue import SQUARE, epochs, plan, problem, write_table

from tfi_cli import InputError, load, solve
from tfi_cli.formula.program import of_position
from tfi_cli.formula.symbols import X, Y
from tfi_cli.jet import Order, autograd_jet

POINTS = np.random.default_rng(0).random((50, 2))


def grid(columns, rows=None):
    return np.stack(np.meshgrid(np.linspace(0, 1, columns), np.linspace(0, 1, rows or columns)), -1).reshape(-1, 2)


LAYOUTS = {"grid": (grid(31, 23), 1e-7), "scattered": (np.random.default_rng(1).random((400, 2)), 2e-4)}


@pytest.fixture
def table(tmp_path):
    def written(nodes, function, name="k"):
        rows = np.random.default_rng(0).permutation(np.c_[nodes, function(*nodes.T)])
        return {name: {"file": write_table(tmp_path / f"{name}.csv", f"x,y,{name}", rows)}}

    return written


@pytest.mark.parametrize(("nodes", "error"), LAYOUTS.values(), ids=LAYOUTS)
def test_a_conductivity_under_div(table, nodes, error):
    equation = "div(k*grad(u)) = div(exp(x - y/2)*grad(exact))"
    tables = table(nodes, lambda x, y: np.exp(x - y / 2))
    found = solve(problem(SQUARE, "exact", equation, exact="sin(x + 2*y)", tables=tables))
    assert found(POINTS) == pytest.approx(np.sin(POINTS @ [1, 2]), abs=error) and found.status == "converged"


@pytest.mark.parametrize("nodes", [grid(7, 3), POINTS], ids=LAYOUTS)
def test_a_quadratic_and_its_derivatives_are_reproduced(table, nodes):
    tables = table(nodes * 3 - 1, lambda x, y: x * x - 3 * x * y + 2 * y * y)
    k, points = plan(problem(equation="-lap(u) = k", tables=tables)).problem.tables[0].expression, torch.tensor(POINTS)
    exact = X * X - 3 * X * Y + 2 * Y * Y
    found, expected = (autograd_jet(of_position(f), points, Order.HESSIAN).data.detach() for f in (k, exact))
    assert found.numpy() == pytest.approx(expected.numpy(), abs=1e-8)
    assert float(k.diff(X, Y).xreplace({X: sympy.S.Half, Y: sympy.S.One})) == pytest.approx(-3)


def test_the_derivatives_of_a_scattered_table_are_those_of_its_values(table):
    config = problem(equation="-lap(u) = k", tables=table(POINTS * 3 - 1, lambda x, y: np.sin(x + y * y)))
    k, points, step = plan(config).problem.tables[0].expression, torch.tensor(POINTS), torch.tensor([0, 1e-5]).double()
    for f in (k, k.diff(X)):
        difference = (of_position(f)(points + step) - of_position(f)(points - step)) / (2 * step[1])
        assert of_position(f.diff(Y))(points).numpy() == pytest.approx(difference.numpy(), abs=1e-6)


def test_a_peak_of_one_sample_on_a_slope_is_not_missed(table):
    """Far from it, it is a point source, whose Green's function is a series."""
    tables = table(grid(201), lambda x, y: 1000 * x + 300 * (np.hypot(x - 0.315, y - 0.64) < 1e-3), "q")
    found = solve(problem(equation="-lap(u) = q - 1000*x + 2*pi^2*sin(pi*x)*sin(pi*y)", tables=tables), tolerance=1e-4)
    n = np.pi * np.arange(1, 100)
    green = np.sum(2 * np.sin(n * 0.315) * np.sin(n * 0.3) * np.sinh(n * 0.5) * np.sinh(n * 0.36) / n / np.sinh(n))
    assert found([[0.3, 0.5]])[0] - np.sin(0.3 * np.pi) == pytest.approx(300 / 200**2 * green, rel=0.05)


def test_the_run_keeps_a_copy_and_a_table_may_be_on_an_edge(table, tmp_path):
    tables = table(grid(3), lambda x, y: x * y, "file")
    solve(problem(SQUARE, "file", "lap(u) = 0", tables=tables), output_dir=tmp_path / "run", plots=False)
    (tmp_path / "file.csv").unlink()
    assert load(tmp_path / "run")(POINTS) == pytest.approx(POINTS.prod(axis=1), abs=1e-9)


def test_two_tables_with_a_deep_network(table):
    tables = table(grid(3), lambda x, y: x * x + y) | table(grid(2), lambda x, y: 2 + 0 * x, "gamma")
    config = problem(SQUARE, "k", "lap(u) = gamma", tables=tables)
    found = solve(config, preset="paper", optimizer=epochs(0, 30), sampler={"points": 100})
    assert found(POINTS) == pytest.approx(POINTS[:, 0] ** 2 + POINTS[:, 1], abs=1e-3)


def test_a_step_that_rings_below_zero_is_pointed_out(table):
    config = problem(equation="-lap(u) = k", tables=table(grid(11), lambda x, y: np.where(x < 0.45, 0.04, 50)))
    assert "all samples are positive, but" in plan(config).problem.warnings[0]


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        (grid(5) * [0.8, 1], r"do not cover the vertex \(1, 0\)"),
        (POINTS[POINTS.sum(axis=1) < 1], "do not cover the vertex"),
        (POINTS[:, [0, 0]], "lie on one line"),
        (np.r_[grid(3), [[0, 0]]], "already has the value"),
        (grid(60)[1:], "too many unless they fill a grid"),
    ],
)
def test_refusals(table, nodes, message):
    with pytest.raises(InputError, match=message):
        plan(problem(equation="-lap(u) = k", tables=table(nodes, lambda x, y: np.arange(len(x)))))
