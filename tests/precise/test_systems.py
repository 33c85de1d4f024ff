"""Several fields at once, against closed forms and published figures."""

import numpy as np
import pytest

from tfi_cli import InputError, solve

FREE, HELD = ["tx = 0", "ty = 0"], ["u = 0", "v = 0"]
RIGID = ["mean(u) = 0", "mean(v) = 0", "mean(v_x - u_y) = 0"]


def sheet(edges, corner=(1, 1), pde="plane_stress", **keys):
    geometry = {"rectangle": [[0, 0], list(corner)]} | keys.pop("geometry", {})
    return {"geometry": geometry, "pde": pde, "constants": {"E": 1, "nu": 0.3}, "boundary": {"edges": edges}} | keys


def honest(solution, points, expected):
    errors = np.abs(solution(points) - np.transpose(expected)).max(axis=0)
    assert solution.status == "converged"
    assert (errors <= np.array(list(solution.field_errors.values())) + 1e-300).all(), errors


def test_a_slender_steel_cantilever_far_from_the_origin():
    """Timoshenko and Goodier's, with its own displacements on the wall."""
    exact = {
        "u": "-P*(y - 50)/(6*E*I)*((6*L - 3*(x - 100))*(x - 100) + (2 + nu)*((y - 50)^2 - H^2/4))",
        "v": "P/(6*E*I)*(3*nu*(y - 50)^2*(L - x + 100) + (4 + 5*nu)*H^2*(x - 100)/4 + (3*L - x + 100)*(x - 100)^2)",
    }
    config = sheet([FREE, ["tx = 0", "ty = P/(2*I)*(H^2/4 - (y - 50)^2)"], FREE, "exact"], exact=exact)
    config["geometry"] = {"rectangle": [[100, 49.95], [103, 50.05]]}
    config["constants"] = {"E": 2e11, "nu": 0.3, "L": 3, "H": 0.1, "I": "H^3/12", "P": 1e4}
    solution = solve(config, outputs={"stress": "at(sxx, 101, 49.95)"})
    assert solution.status == "converged" and not solution.warnings
    assert solution.metrics["max_abs_error"] <= solution.metrics["error_estimate"] < 1e-8
    assert solution.outputs["stress"] == pytest.approx(1e4 * 2 * 0.05 * 12 / 0.1**3, rel=1e-5)
    assert solution.metrics["boundary_error"] < 1e-15


def test_a_ring_under_pressure_that_only_constraints_hold():
    ring = {"circle": {"radius": 2}, "holes": {"bore": {"circle": {"radius": 1}}}}
    boundary = {"value": FREE, "named": {"bore": ["tx = -n_x", "ty = -n_y"]}}
    solution = solve(sheet(None, constraints=RIGID) | {"geometry": ring, "boundary": boundary}, tolerance=1e-4)
    points = np.array([[1, 0], [0.9, 1.2], [0, -2]])
    radii = np.hypot(*points.T)
    honest(solution, points, points.T * (0.7 + 1.3 * 4 / radii**2) / 3)
    assert solution.evaluate("syy", [[1, 0]]) == pytest.approx(5 / 3, rel=1e-3)


def test_two_materials_side_by_side_carry_one_stress():
    stiff = {"regions": {"stiff": {"rectangle": [[0.4, 0], [1, 1]], "constants": {"E": 1e4}}}}
    edges = [["tx = 0", "v = 0"], ["tx = 1", "ty = 0"], FREE, ["u = 0", "ty = 0"]]
    solution = solve(sheet(edges, geometry=stiff, constants={"E": 1, "nu": 0}))
    honest(solution, [[0.2, 0.3], [1, 1]], [[0.2, 0.4 + 0.6e-4], [0, 0]])


@pytest.mark.parametrize("nu", [0.3, 0.4999])
def test_a_nearly_incompressible_body_is_right_or_says_so(nu):
    exact = {"u": "sin(x)*cos(y)", "v": "-cos(x)*sin(y)"}
    force = {"fx": "E/(1 + nu)*sin(x)*cos(y)", "fy": "-E/(1 + nu)*cos(x)*sin(y)"}
    edges = ["exact", ["tx = E/(1 + nu)*cos(x)*cos(y)", "ty = 0"], "exact", "exact"]
    solution = solve(sheet(edges, pde="plane_strain", exact=exact, definitions=force), constants={"nu": nu})
    assert solution.metrics["max_abs_error"] <= solution.metrics["error_estimate"] < 1e-5


def test_metres_and_pascals_in_a_narrow_channel():
    wall, inlet = HELD, ["u = 4e-3*y*(1e-4 - y)/1e-8", "v = 0"]
    config = sheet([wall, ["mu*u_n = p - 1e5", "v = 0"], wall, inlet], (5e-4, 1e-4), "stokes", constants={"mu": 1e-3})
    honest(solve(config), [[1e-4, 5e-5]], [[1e-3], [0], [1e5 + 8e-6 / 1e-8 * 4e-4]])


def test_kovasznays_flow_needs_no_guess():
    solution = solve("kovasznay")
    assert solution.metrics["max_abs_error"] <= solution.metrics["error_estimate"] < 1e-6 and not solution.warnings
    assert solution.gradient([[0, 0.25]]).shape == (1, 3, 2)


def test_a_simply_supported_plate_gives_naviers_series():
    odd = np.arange(1, 400, 2)
    terms = (
        np.outer(np.sin(odd * np.pi / 2) / odd, np.sin(odd * np.pi / 2) / odd) / (odd[:, None] ** 2 / 4 + odd**2) ** 2
    )
    solution = solve(sheet([["w = 0", "mn = 0"]] * 4, (2, 1), "plate", constants={"D": 3, "nu": 0.3, "q": 5}))
    assert (
        abs(solution([[1, 0.5]])[0] - 16 * 5 / 3 / np.pi**6 * terms.sum()) <= solution.metrics["error_estimate"] < 1e-7
    )


def test_the_modes_of_a_clamped_plate():
    config = sheet([["u = 0", "u_n = 0"]] * 4, pde={"equation": "lap(lap(u)) = eigenvalue*u", "modes": 3}, constants={})
    expected = [1294.9339795917, 5386.6565607779, 5386.6565607779]  # Bjorstad and Tjostheim
    assert solve(config, tolerance=1e-3).eigenvalues == pytest.approx(expected, rel=1e-5)


def test_the_modes_of_an_elastic_block_between_rollers():
    edges = [["tx = 0", "v = 0"], ["u = 0", "ty = 0"]] * 2
    inertia = {"fx": "eigenvalue*u", "fy": "eigenvalue*v"}
    solution = solve(sheet(edges, (2, 1), definitions=inertia), tolerance=1e-4, **{"pde.modes": 2})
    assert solution.eigenvalues == pytest.approx([np.pi**2 / 4 / 0.91, 1.25 * np.pi**2 / 2.6], rel=1e-6)


def test_readings_of_two_fields_give_two_moduli(tmp_path):
    (file := tmp_path / "gauges.csv").write_text("x,y,u,v\n1,1,0.25,-0.05\n0.5,0.4,0.125,-0.02\n")
    edges = [["tx = 0", "v = 0"], ["tx = 1", "ty = 0"], FREE, ["u = 0", "ty = 0"]]
    config = sheet(edges, constants={}, unknowns={"E": 3, "nu": 0.3}, data={"file": file})
    assert solve(config, output_dir=tmp_path / "run").unknowns == pytest.approx({"E": 4, "nu": 0.2}, rel=1e-6)
    assert (tmp_path / "run/misfits.csv").read_text().splitlines()[3].endswith(",v")


def test_a_family_over_poissons_ratio():
    edges = [["tx = 0", "v = 0"], ["tx = 1", "ty = 0"], FREE, ["u = 0", "ty = 0"]]
    solution = solve(sheet(edges, constants={"E": 2}, parameters={"nu": [0.1, 0.4]}), tolerance=1e-3)
    assert solution([[1, 1]], nu=0.27)[0] == pytest.approx([0.5, -0.135], abs=1e-5)


def test_a_nonlinear_pair_that_is_no_physics_by_name():
    equations = ["lap(a) = 2*a^3*b", "-lap(b) = (a - 1/(1 + x))*b"]
    config = {"fields": ["a", "b"], "pde": {"equations": equations}, "exact": {"a": "1/(1 + x)", "b": 1}}
    solution = solve(config | {"geometry": {"vertices": [[0, 0], [1, 0], [0.3, 1]]}, "boundary": "exact"})
    assert solution.metrics["max_abs_error"] <= solution.metrics["error_estimate"] < 1e-6


def test_an_oblique_derivative_is_a_condition_for_one_field():
    edges = ["exact", "u_x + u_y = exp(x)*(sin(y) + cos(y))", "exact", "exact"]
    solution = solve(sheet(edges, pde="laplace", constants={}, exact="exp(x)*sin(y)"), tolerance=1e-7)
    assert solution.metrics["max_abs_error"] <= solution.metrics["error_estimate"] < 1e-6


L_SHAPE = {"vertices": [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]}
FLOW = {"pde": "stokes", "constants": {"mu": 1}}
REFUSED = {
    "nothing fixes the level of u.*constraints": sheet([["tx = n_x", "ty = n_y"]] * 4),
    "nothing fixes the level of p": sheet([HELD] * 4, **FLOW),
    "more flows in than out.*outlet": sheet(
        [HELD] * 3 + [["u = y*(1 - y)", "v = 0"]], constraints=["mean(p) = 0"], **FLOW
    ),
    "loads miss balance": sheet([FREE, ["tx = 1", "ty = 0"], FREE, FREE], constraints=RIGID),
    "edge 2 has 1 condition.*need 2": sheet([HELD, ["u = 0"], HELD, HELD]),
    "edge 1 has 3 condition": sheet([[*HELD, "p = 0"], FREE, HELD, HELD], **FLOW),
    "1 equation.* for the 2 field": sheet([0] * 4, pde="laplace", fields=["u", "v"]),
    "v appears in no equation": sheet([0] * 4, pde={"equations": ["lap(u) = 0", "lap(u) = 1"]}, fields=["u", "v"]),
    "leave nothing free": sheet([HELD] * 4, constraints=["mean(u) = 0"]),
    "vertex 4 is a reentrant corner": {
        "geometry": L_SHAPE,
        "pde": {"equation": "lap(lap(u)) = 1"},
        "boundary": {"value": ["u = 0", "lap(u) = 0"]},
    },
    "view.colour: vonmises .* von_mises": sheet([HELD] * 4, view={"colour": "vonmises"}),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refused_with_the_remedy(message):
    with pytest.raises(InputError, match=message):
        solve(REFUSED[message])
