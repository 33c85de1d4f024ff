import numpy as np
import pytest
from catalogue import PENTAGON, SQUARE, plan, problem, rectangle, shaped
from scipy.linalg import eigh_tridiagonal
from scipy.optimize import brentq

from tfi_cli import solve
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
    assert solve(config, tolerance=1e-6).eigenvalues == pytest.approx(expected, rel=1e-6)


def test_a_jump_in_the_density_gives_the_root_of_the_matching_condition():
    def mismatch(eigenvalue):
        a, b = np.sqrt(np.pi**2 - eigenvalue), np.sqrt(4 * eigenvalue - np.pi**2)
        return a / np.tanh(0.45 * a) + b / np.tan(0.55 * b)

    solution = solve(problem(equation="-lap(u) = eigenvalue*where(x < 0.45, 1, 4)*u"), tolerance=1e-7)
    assert solution.eigenvalues == pytest.approx([brentq(mismatch, 3, 9.8)], rel=1e-7)


def test_modes_around_a_hole():
    """In a frame of unit squares, sin(pi x) sin(pi y) is a mode."""
    geometry = rectangle(0, 0, 3, 3) | {"holes": {"core": rectangle(1, 1, 2, 2)}}
    solution = solve(shaped(geometry, 0, "-lap(u) = eigenvalue*u", pde={"modes": 12}), tolerance=1e-5)
    values, points = np.array(solution.eigenvalues), np.array([[0.5, 0.5], [1.3, 0.4], [2.2, 2.9], [0.7, 1.5]])
    (mode,) = np.flatnonzero(np.abs(values / (2 * np.pi**2) - 1) < 1e-5).tolist()
    found = solution(points, mode=mode + 1)
    assert found / found[0] == pytest.approx(np.sin(np.pi * points).prod(axis=1), abs=1e-3)
    assert values[0] < np.pi**2 and values[1] == pytest.approx(values[2], rel=2e-5)


def test_a_narrow_deep_well_far_from_the_broad_one_holds_the_first_mode():
    """The mode is radial about the narrow well, where the broad one adds its value 61."""

    def radial(count):
        step = 0.4 / count
        r, faces = step * (np.arange(count) + 0.5), step * np.arange(1, count)
        diagonal = 2 / step**2 + 61 + r**2 - 3e4 * np.exp(-(r**2) / 4e-4)
        beside = -faces / np.sqrt(r[1:] * r[:-1]) / step**2
        return eigh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0][0]

    potential = "x^2 + y^2 - 3e4*exp(-((x - 6)^2 + (y - 5)^2)/4e-4)"
    solution = solve(shaped(rectangle(-8, -8, 8, 8), 0, f"-lap(u) + ({potential})*u = eigenvalue*u"), tolerance=1e-4)
    assert solution.eigenvalues == pytest.approx([radial(20_000)], rel=1e-4)
