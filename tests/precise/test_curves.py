"""Curved shapes against closed forms."""

import numpy as np
import pytest
from catalogue import rectangle, shaped, write_table
from scipy.special import ellipe, j0

import tfi_cli

QUICK = {"tolerance": 1e-8}


def circle(x, y, radius, **constants):
    return {"circle": {"center": [x, y], "radius": radius}} | ({"constants": constants} if constants else {})


def ring(radius, count=50, centre=(0, 0)):
    angles = np.linspace(0.01, 2 * np.pi, count)
    return centre + radius * np.stack([np.cos(angles), np.sin(angles)], axis=1)


def assert_outputs(solution, tolerance, **expected):
    assert solution.outputs == pytest.approx(expected, rel=tolerance)
    for name, value in expected.items():
        assert abs(solution.outputs[name] - value) <= solution.output_errors[name] + 2e-13 * abs(value)


def test_data_hold_on_the_true_curve_and_outputs_use_it():
    outputs = {
        "area": "integral(1)",
        "length": "integral(1, boundary)",
        "by_normals": "integral(x*n_x, boundary)",
        "flow": "integral(-u_n, boundary)",
        "above": "integral(where(y > 0.5, 1, 0))",
        "chord": "integral(1, cut)",
        "farthest": "maximum(x + y)",
        "slope": "at(n_y, 1.8, 0.8)",
        "average": "mean(x^2)",
    }
    config = shaped({"ellipse": {"radii": [3, 1]}}, "sin(x)*y", outputs=outputs, lines={"cut": [[-4, 0.6], [4, 0.6]]})
    u = tfi_cli.solve(config, tolerance=1e-3)
    points = ring(1) * [3, 1]
    assert u(points) == pytest.approx(np.sin(points[:, 0]) * points[:, 1], abs=1e-15)
    assert u(points * (1 - 1e-10)) == pytest.approx(u(points), abs=2e-9)
    assert np.isnan(u(points * (1 + 1e-4), outside="nan")).all()
    assert u.outputs.pop("flow") == pytest.approx(3 * np.pi, rel=1e-5)
    assert_outputs(
        u,
        1e-11,
        area=3 * np.pi,
        length=12 * ellipe(8 / 9),
        by_normals=3 * np.pi,
        above=np.pi - 0.75 * 3**0.5,
        chord=4.8,
        farthest=10**0.5,
        slope=0.8 / np.hypot(0.2, 0.8),
        average=2.25,
    )


@pytest.mark.parametrize(("hole", "offset", "scale"), [(1e-3, 0.3, 1e-6), (0.5, 0.4999, 1)])
def test_an_eccentric_cable_with_a_tiny_core_or_a_narrow_gap(hole, offset, scale):
    x, y = 100 * scale, -40 * scale
    geometry = circle(x, y, scale) | {
        "holes": {"core": circle(x + 0.6 * offset * scale, y + 0.8 * offset * scale, hole * scale)}
    }
    u = tfi_cli.solve(
        shaped(geometry, {"value": 0, "named": {"core": 1}}, "lap(u) = 0", outputs={"C": "integral(u_n, core)"}),
        tolerance=1e-6,
    )
    assert u.status == "converged"
    assert_outputs(u, 1e-7, C=2 * np.pi / np.arccosh((1 + hole**2 - offset**2) / (2 * hole)))


STAR = {"x": "(1 + 0.2*cos(3*s))*cos(s)", "y": "(1 + 0.2*cos(3*s))*sin(s)", "s": [0, "2*pi"]}
AWKWARD = {
    "cusps": {"vertices": [[0, 0], [1, 0], [1, 1]], "curves": {3: {"center": [0, 1]}}},
    "astroid": {
        "vertices": [[0, 0], [1, 0], [0, 1]],
        "curves": {2: {"x": "cos(s)^3", "y": "sin(s)^3", "s": [0, "pi/2"]}},
    },
    "tangents": {"vertices": [[0, 0], [1, 0], [1, 1], [0, 1]], "curves": {2: {"through": [1.5, 0.5]}}},
    "lens": {"vertices": [[0, 0], [1, 0]], "curves": {1: {"through": [0.5, -0.01]}, 2: {"through": [0.5, 0.01]}}},
    "bitten": {"vertices": [[0, 0], [0, 1], [1, 0]], "curves": {2: {"through": [-1, 0]}}},
    "star": {"vertices": [[1.2, 0]], "curves": {1: STAR}},
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_outlines(name):
    config = shaped(AWKWARD[name], "exact", "-lap(u) = 5*exact", exact="sin(2*x + 1)*cos(y)")
    u = tfi_cli.solve(config, tolerance=1e-7)
    assert u.status == "converged" and not u.warnings
    assert u.metrics["max_abs_error"] < min(1e-7, u.metrics["error_estimate"] + 1e-13)
    assert u.metrics["boundary_error"] < 1e-14


def test_torsion_of_a_half_disc_whose_corners_are_singular():
    half = {"vertices": [[-1, 0], [1, 0]], "curves": {2: {"through": [0, 1]}}}
    u = tfi_cli.solve(shaped(half, 0, "-lap(u) = 2", outputs={"J": "2*integral(u)"}))
    assert_outputs(u, 1e-10, J=np.pi / 2 - 4 / np.pi)


@pytest.mark.parametrize("inside", ["x^2 + y^2 < 1", "norm([x, y]) < 1", "abs(sqrt(x^2 + y^2) - 0.4) < 0.6"])
def test_a_round_interface_in_a_formula(inside):
    outputs = {"area": f"integral(where({inside}, 1, 0))"}
    u = tfi_cli.solve(
        shaped(circle(0, 0, 2), "0.8*x", f"div(where({inside}, 9, 1)*grad(u)) = 0", outputs=outputs), **QUICK
    )
    assert u([[0.5, 0.3], [1.2, -0.7]]) == pytest.approx([0.1, 1.2 * (1 - 0.8 / 1.93)], abs=1e-8)
    assert_outputs(u, 1e-11, area=np.pi)


def test_round_regions_are_clipped_and_may_cross_touch_and_share_a_curve():
    regions = {
        "a": circle(0, 0, 0.6, q=2),
        "b": circle(0.5, 0.5, 0.4, q=3),
        "c": circle(0.5, 0.5, 0.4, q=4),
        "d": circle(0.5, 0.7, 0.2, q=5),
    }
    regions["b"] = circle(1, 1, 0.2, q=3)
    outputs = {name: f"integral(1, {name})" for name in "bd"} | {"rest": "integral(1, c)", "all": "integral(q)"}
    geometry = rectangle(0, 0, 1, 1) | {"regions": regions}
    u = tfi_cli.solve(shaped(geometry, 0, "-lap(u) = q", constants={"q": 1}, outputs=outputs), tolerance=1e-3)
    total = u.outputs.pop("all")
    assert u.outputs == pytest.approx({"b": 0.01 * np.pi, "d": 0.04 * np.pi, "rest": 0.12 * np.pi}, rel=1e-11)
    assert sum(u.overview["flows"].values()) == pytest.approx(total, rel=1e-4)


def test_a_condition_changes_along_a_circle():
    u = tfi_cli.solve(shaped(circle(0, 0, 1), "where(y > 0, 1, 0)", "lap(u) = 0"), **QUICK)
    x, y = ring(0.97).T
    assert u(ring(0.97)) == pytest.approx(0.5 + np.arctan2(2 * y, 1 - x * x - y * y) / np.pi, abs=1e-8)


def test_samples_go_round_a_circle(tmp_path):
    points = ring(1, 120)[:-1]
    file = write_table(tmp_path / "rim.csv", "x,y,u", np.column_stack([points, points[:, 0] * points[:, 1]]))
    u = tfi_cli.solve(shaped(circle(0, 0, 1), {"value": {"file": file}}, "lap(u) = 0"), tolerance=1e-6)
    assert u([[0.999, 0.001], [0.3, -0.5]]) == pytest.approx([0.000999, -0.15], abs=1e-7)


def test_a_radius_and_a_centre_may_be_parameters():
    geometry = circle(0, 0, 1) | {"holes": {"core": circle("r - 0.25", 0, "r")}}
    config = shaped(geometry, "log((x - r + 0.25)^2 + y^2) + x", "lap(u) = 0", parameters={"r": [0.25, 0.3]})
    u = tfi_cli.solve(config, tolerance=1e-3)
    for radius, tolerance in ((0.27, 1e-14), (0.6, 1e-4)):
        x, y = (points := ring(radius, centre=(0.02, 0))).T
        assert u(points, r=0.27) == pytest.approx(2 * np.log(radius) + x, abs=tolerance)
    assert u.gradient(points, r=0.27)[:, 1] == pytest.approx(2 * y / 0.36, abs=1e-3)


def test_a_run_with_curves_opens_again(tmp_path):
    u = tfi_cli.solve(shaped(circle(0, 0, 1), 1, "-lap(u) = 4*u"), output_dir=tmp_path / "run", **QUICK)
    assert tfi_cli.load(tmp_path / "run")(ring(0.9)) == pytest.approx(u(ring(0.9)), abs=1e-14)
    assert u(ring(0.9)) == pytest.approx(j0(1.8) / j0(2), rel=1e-8)


@pytest.mark.parametrize(
    ("geometry", "words"),
    [
        (circle(0, 0, -1), "geometry.circle.radius: -1"),
        ({"ellipse": {"radii": [1]}}, "geometry.ellipse.radii"),
        (
            rectangle(0, 0, 1, 1) | {"holes": {"a": circle(0.5, 0.5, 0.5)}},
            "holes.a: its edge 1 of a crosses or touches",
        ),
        (circle(0, 0, 1) | {"holes": {"a": circle(0.7, 0.7, 0.02)}}, "holes.a"),
        (circle(0, 0, 1) | {"holes": {"a": circle(0, 0, 0.5), "b": circle(0.1, 0, 0.1)}}, "inside the hole a"),
        (rectangle(0, 0, 1, 1) | {"curves": {1: {"through": [0.5, 1.2]}}}, "crosses or touches itself"),
        (rectangle(0, 0, 1, 1) | {"curves": {5: {"through": [0.5, 0.2]}}}, "curves.5: there is no such edge"),
        (rectangle(0, 0, 1, 1) | {"curves": {1: {"center": [0.5, 0]}}}, "either way"),
        (rectangle(0, 0, 1, 1) | {"curves": {1: {"center": [0.4, 1]}}}, "Correct the centre"),
        (
            rectangle(0, 0, 1, 1) | {"curves": {1: {"x": "s", "y": "abs(s - 0.4)/9", "s": [0, 1]}}},
            "not smooth near s = 0.4",
        ),
        (rectangle(0, 0, 1, 1) | {"curves": {1: {"x": "s", "y": "s^2/9", "s": [0, 1]}}}, "the curve runs from"),
        (rectangle(0, 0, 1, 1) | {"layers": ["a"]}, "is for a drawing"),
        (circle(0, 0, 1) | {"curves": {1: {"through": [0, 1]}}}, "geometry.curves bends"),
    ],
)
def test_refusals(geometry, words):
    with pytest.raises(tfi_cli.InputError, match=words):
        tfi_cli.solve(shaped(geometry))
