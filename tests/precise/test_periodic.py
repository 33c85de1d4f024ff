import numpy as np
import pytest
from catalogue import SQUARE, problem, rectangle, shaped

import tfi_cli


def test_modes_of_a_torus():
    u = tfi_cli.solve(
        shaped(rectangle(0, 0, 2, 1), "periodic", "-lap(u) = eigenvalue*u", pde={"modes": 4}), tolerance=1e-8
    )
    assert u.eigenvalues == pytest.approx(np.pi**2 * np.array([0, 1, 1, 4]), abs=1e-7)


def test_two_pairs_need_a_level_and_are_continuous():
    config = problem([[0, 0], [1, 0], [1.5, 1], [0.5, 1]], "periodic", "-lap(u) = 5*pi^2*sin(2*pi*x - pi*y + 1)")
    with pytest.raises(tfi_cli.InputError, match="constraints"):
        tfi_cli.solve(config)
    u = tfi_cli.solve(config, constraints=["mean(u) = 2"], exact="2 + sin(2*pi*x - pi*y + 1)", tolerance=1e-4)
    assert u.metrics["max_abs_error"] < u.metrics["error_estimate"] < 1e-3
    side = np.outer(np.linspace(0, 1, 9), [0.5, 1])
    assert u(side) == pytest.approx(u(side + np.array([1, 0])), abs=1e-13)


def test_a_cell_of_a_row_of_holes_is_the_same_wherever_it_is_cut():
    def cell(left):
        geometry = rectangle(left, 0, left + 1, 1) | {"holes": {"a": {"circle": {"center": [0.5, 0.4], "radius": 0.2}}}}
        boundary = {"edges": [0, "periodic", "u_n = sin(2*pi*x)", "periodic"], "named": {"a": 1}}
        return tfi_cli.solve(shaped(geometry, boundary, "lap(u) = 0"), tolerance=1e-7)

    first, second = cell(0), cell(0.25)
    assert first([[0.1, 0.5], [0.9, 0.9]]) == pytest.approx(second([[1.1, 0.5], [0.9, 0.9]]), abs=2e-7)


def test_materials_and_a_jump_of_the_data_meet_across_the_seam():
    def cell(left):
        geometry = rectangle(left, 0, left + 1, 1) | {"regions": {"a": rectangle(0.6, 0, 1, 0.5, k=5)}}
        edges = ["where(x < 1, x, x - 1)", "periodic", 0, "periodic"]
        return tfi_cli.solve(
            shaped(geometry, {"edges": edges}, "div(k*grad(u)) = 0", constants={"k": 1}), tolerance=1e-6
        )

    assert cell(0)([[0.02, 0.5], [0.99, 0.01]]) == pytest.approx(cell(0.3)([[1.02, 0.5], [0.99, 0.01]]), abs=2e-6)


def test_curved_edges_may_be_periodic():
    geometry = {"vertices": SQUARE, "curves": {2: {"through": [1.2, 0.5]}, 4: {"through": [0.2, 0.5]}}}
    edges = ["exact", "periodic", "exact", "periodic"]
    u = tfi_cli.solve(
        shaped(geometry, {"edges": edges}, "lap(u) = 0", exact="cos(2*pi*x)*exp(-2*pi*y)"), tolerance=1e-8
    )
    assert u.metrics["max_abs_error"] < 1e-8


@pytest.mark.parametrize("edges", [["periodic", 0, 0, 0], ["periodic", "periodic", 0, 0]])
def test_an_edge_without_a_partner_is_refused(edges):
    with pytest.raises(tfi_cli.InputError, match="edge 1 is periodic, but no other"):
        tfi_cli.solve(problem(SQUARE, edges))


def test_the_word_yields_to_a_constant():
    assert tfi_cli.solve(problem(SQUARE, "periodic", "lap(u) = 0", constants={"periodic": 3}))(
        [[0.2, 0.2]]
    ) == pytest.approx(3)
