import numpy as np
import pytest
from catalogue import SQUARE, problem, shaped, write_table
from scipy.special import i0, k0

import tfi_cli

DISC = {"circle": {"radius": 1}}
POINTS = np.array([[0.3, 0.1], [-0.5, 0.6], [1e-5, 2e-5]])
R = np.hypot(*POINTS.T)


def green(points, x, y):
    z, a = points @ [1, 1j], complex(x, y)
    return np.log(np.abs((1 - a.conjugate() * z) / (z - a))) / (2 * np.pi)


def test_a_source_close_to_a_wall_with_its_outputs():
    outputs = {"total": "integral(u)", "flow": "integral(-2*u_n, boundary)", "top": "maximum(u)"}
    u = tfi_cli.solve(shaped(DISC, 0, "-2*lap(u) = 6*delta(x - 0.95, y)", outputs=outputs), tolerance=1e-8)
    assert u(POINTS) == pytest.approx(3 * green(POINTS, 0.95, 0), abs=1e-8)
    assert u.outputs.pop("top") is None and "infinite at (0.95, 0)" in u.warnings[0]
    assert u.outputs == pytest.approx({"total": 3 * (1 - 0.95**2) / 4, "flow": 6}, rel=1e-7)
    assert u.metrics["integral"] == pytest.approx(u.outputs["total"], rel=1e-6)
    assert u.overview["source"] == pytest.approx(6) and u.overview["imbalance"] < 1e-6
    assert u.metrics["boundary_error"] < 1e-14


@pytest.mark.parametrize(
    ("equation", "expected"),
    [
        ("-lap(u) + 4*u = delta(x, y)", (k0(2 * R) - k0(2) * i0(2 * R) / i0(2)) / (2 * np.pi)),
        ("-div((1 + x^2 + y^2)*grad(u)) = delta(x, y)", np.log((1 + R**2) / (2 * R**2)) / (4 * np.pi)),
        (
            "div(where(x^2 + y^2 < 0.25, 10, 1)*grad(u)) + 4*delta(2*x, -2*y) = 0",
            -(np.log(np.maximum(R, 0.5)) + np.log(np.minimum(2 * R, 1)) / 10) / (2 * np.pi),
        ),
    ],
)
def test_other_operators(equation, expected):
    u = tfi_cli.solve(shaped(DISC, 0, equation), tolerance=1e-8)
    assert u.status == "converged"
    assert u(POINTS) == pytest.approx(expected, abs=u.metrics["error_estimate"] + 1e-13)


def test_an_anisotropic_medium():
    u = tfi_cli.solve(shaped({"ellipse": {"radii": [2, 1]}}, 0, "-4*u_xx - u_yy = delta(x - 0.4, y)"), tolerance=1e-8)
    assert u(POINTS) == pytest.approx(green(POINTS * [0.5, 1], 0.2, 0) / 2, abs=1e-8)


def test_strength_and_place_are_found(tmp_path):
    angles = np.arange(7.0)
    sites = 0.8 * np.stack([np.cos(angles), np.sin(angles)], axis=1)
    file = write_table(tmp_path / "u.csv", "x,y,u", np.column_stack([sites, 2.5 * green(sites, 0.3, -0.2)]))
    config = shaped(DISC, 0, "-lap(u) = q*delta(x - a, y - b)", unknowns={"q": 1, "a": 0, "b": 0}, data={"file": file})
    assert tfi_cli.solve(config, tolerance=1e-8).unknowns == pytest.approx({"q": 2.5, "a": 0.3, "b": -0.2}, abs=1e-7)


def test_the_place_may_be_a_parameter():
    u = tfi_cli.solve(shaped(DISC, 0, "-lap(u) = delta(x - a, y)", parameters={"a": [0.1, 0.3]}), tolerance=1e-5)
    assert u(POINTS, a=0.27) == pytest.approx(green(POINTS, 0.27, 0), abs=1e-5)


def test_a_source_and_a_sink_in_a_periodic_strip():
    equation = "-lap(u) = delta(x - 0.1, y - 0.25) - delta(x - 0.6, y - 0.25)"
    u = tfi_cli.solve(problem(SQUARE, [0, "periodic", 0, "periodic"], equation), tolerance=1e-8)
    n = 2 * np.pi * np.arange(1, 60, 2)
    series = 4 * np.cos(n * -0.1) * np.sinh(0.25 * n) * np.sinh(0.4 * n) / (n * np.sinh(n))
    assert u([[0, 0.6], [1, 0.6]]) == pytest.approx(series.sum(), abs=1e-8)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"equation": "-lap(u) = delta(x - 2, y)"}, "outside the domain"),
        ({"equation": "-lap(u) = delta(x - 0.5, y)"}, "on its boundary"),
        ({"equation": "-lap(u) = delta(x - 0.5)"}, "1 argument"),
        ({"equation": "-lap(u) = delta(x^2 - 0.5, y)"}, "marks no point"),
        ({"equation": "-lap(u) = u*delta(x - 0.5, y - 0.5)"}, "multiplied by u"),
        ({"equation": "-div((1 + u^2)*grad(u)) = delta(x - 0.5, y - 0.5)"}, "do not depend on u"),
        ({"boundary": "delta(x, y)"}, "Put delta in pde.equation"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(tfi_cli.InputError, match=words):
        tfi_cli.solve(problem(**keys))


def test_the_word_yields_to_a_constant():
    assert tfi_cli.solve(problem(SQUARE, "delta", "lap(u) = 0", constants={"delta": 3}))([[0.2, 0.2]]) == pytest.approx(
        3
    )
