import numpy as np
import pytest
from catalogue import SQUARE, problem, rectangle, shaped
from scipy.special import i0, j0, j1, jn_zeros

import tfi_cli

WALLS = [0, "sin(pi*y)", 0, "u_n = 0"]
BALL = {"vertices": [[0, -1], [0, 1]], "curves": {1: {"through": [1, 0]}}}


@pytest.mark.parametrize(
    "equation",
    [
        "u_xx + u_x/x + u_yy = 0",
        "-3*(lap(u) + 1/x*u_x) = 0",
        "div(x*grad(u))/x = 0",
        "div(2*x*grad(u)) = 0",
        "x*lap(u) + u_x = 0",
    ],
)
def test_every_spelling(equation):
    u = tfi_cli.solve(problem(SQUARE, WALLS, equation, exact=None), tolerance=1e-9)
    assert u.status == "converged"
    assert u([[0, 0.5], [0.7, 0.5]]) == pytest.approx(i0(np.pi * np.array([0, 0.7])) / i0(np.pi), abs=1e-9)


def test_the_flows_of_a_ball_are_those_of_a_whole_turn():
    u = tfi_cli.solve(shaped(BALL, {"edges": ["-u_n = 2*u", "u_n = 0"]}, "-lap(u) - u_x/x = 6"))
    assert u([[0, 0], [0.6, 0.8]]) == pytest.approx([2, 1], abs=1e-10)
    assert u.overview["flows"] == pytest.approx({"edge 1": 8 * np.pi}) and u.overview["source"] == pytest.approx(
        8 * np.pi
    )


def test_materials_about_the_x_axis_in_si_units():
    geometry = rectangle(0, 0, 0.1, 2e-3) | {"regions": {"wire": rectangle(0, 0, 0.1, 1e-3, k=400, q=1e6)}}
    edges = ["u_n = 0", "u_n = 0", 293, "u_n = 0"]
    u = tfi_cli.solve(shaped(geometry, {"edges": edges}, "-div(k*grad(u)) - k*u_y/y = q", constants={"k": 0.2, "q": 0}))
    assert u([[0.05, 0]]) == pytest.approx(293 + 2.5 * np.log(2) + 1 / 1600, abs=1e-7)


@pytest.mark.parametrize(("term", "axis", "order"), [("", "u_n = 0", 0), (" + u/x^2", 0, 1)])
def test_modes(term, axis, order):
    u = tfi_cli.solve(
        problem(SQUARE, ["u_n = 0", 0, "u_n = 0", axis], f"-lap(u) - u_x/x{term} = eigenvalue*u"), tolerance=1e-6
    )
    root, bessel = jn_zeros(order, 1)[0], (j0, j1)[order]
    assert u.eigenvalues == pytest.approx([root**2], rel=1e-6)
    assert np.divide(*u([[0.2, 0.5], [0.6, 0.1]])) == pytest.approx(bessel(0.2 * root) / bessel(0.6 * root), rel=1e-6)


def test_a_ring_source_and_fluxes_alone():
    equation = "-lap(u) - u_x/x = 4"
    u = tfi_cli.solve(
        problem(SQUARE, ["u_n = 0", "u_n = -2", "u_n = 0", "u_n = 0"], equation), constraints=["at(u, 1, 0) = 0"]
    )
    assert u([[0, 0.3]]) == pytest.approx(1, abs=1e-9)
    ring = tfi_cli.solve(
        problem(SQUARE, [0, 0, 0, "u_n = 0"], "-lap(u) - u_x/x = delta(x - 0.5, y - 0.3)"), tolerance=1e-7
    )
    roots = jn_zeros(0, 40)
    terms = j0(0.5 * roots) / j1(roots) ** 2 * np.sinh(0.3 * roots) * np.sinh(0.2 * roots) / (roots * np.sinh(roots))
    assert ring([[0, 0.8]]) == pytest.approx(terms.sum(), abs=1e-7)


@pytest.mark.parametrize(
    ("axis", "term", "wanted"), [(1, "", "u_n = 0"), ("u_n = 1", "", "u_n = 0"), ("u_n = 0", " - u/x^2", "it 0")]
)
def test_other_conditions_on_the_axis_are_refused(axis, term, wanted):
    with pytest.raises(tfi_cli.InputError, match=f"edge 4 lies on the axis x = 0.*{wanted}"):
        tfi_cli.solve(problem(SQUARE, [0, 0, 0, axis], f"lap(u) + u_x/x{term} = 1"))
