import numpy as np
import pytest
from catalogue import PENTAGON, SQUARE, plan, problem

from tfi_cli import SolveError, solve
from tfi_cli.reference.elements import FiniteElements


def test_insulated_edges_have_the_eigenvalue_zero_and_units_do_not_matter():
    config = problem(np.array(SQUARE) * [2e-3, 1e-3], "u_n = 0", "-5*lap(u) = eigenvalue*1e6*u", pde={"modes": 4})
    solution = solve(config, tolerance=1e-8)
    assert solution.eigenvalues == pytest.approx(5 * np.pi**2 * np.array([0, 0.25, 1, 1]), abs=1e-8)
    assert np.abs(solution([[0, 0], [1e-3, 5e-4], [2e-3, 1e-3]], mode=2)) == pytest.approx([1, 0, 1], abs=1e-5)


def test_mixed_edges_and_variable_coefficients_agree_with_finite_elements():
    edges, equation = [0, "u_n = 0", "u_n = -2*u", 0, 0], "-div((1 + x)*grad(u)) + y*u = eigenvalue*(2 - x*y)*u"
    config = problem(PENTAGON, edges, equation, pde={"modes": 3})
    expected = FiniteElements(plan(config).problem, 800).eigenvalues(3)
    assert solve(config, tolerance=1e-6).eigenvalues == pytest.approx(expected, rel=1e-7)


def test_a_chance_agreement_of_two_coarse_solves_is_no_convergence():
    config = problem(equation="-lap(u) = eigenvalue*where(x < 0.45, 1, 4)*u")
    with pytest.raises(SolveError, match="estimated relative error"):
        solve(config, tolerance=1e-2, optimizer={"max_megabytes": 30})
