"""Problems in time, and steady ones on an interval, against closed forms."""

import numpy as np
import pytest
from scipy.special import erf

from tfi_cli import InputError, SolveError, solve

X = np.linspace(0, 1, 23)


def rod(equation, initial=0, end=1, ends=0, interval=(0, 1), **keys):
    boundary = {"edges": ends} if isinstance(ends, list) else {"value": ends}
    timed = {} if end is None else {"initial": initial, "time": {"end": end}}
    return (
        {"geometry": {"interval": list(interval)}, "boundary": boundary, "pde": {"equation": equation}} | timed | keys
    )


def honest(solution, most):
    assert solution.status == "converged"
    assert solution.metrics["max_abs_error"] <= solution.metrics["error_estimate"] <= most


def test_a_steady_layer_on_a_tiny_interval_far_from_the_origin():
    exact = "(exp(200*(x - 2)/1e-3 - 200) - exp(-200))/(1 - exp(-200))"
    solution = solve(rod("5e-6*u_xx = u_x", end=None, ends="exact", interval=(2, 2.001), exact=exact), tolerance=1e-6)
    honest(solution, 1e-6)
    assert solution.gradient([2.001]).shape == (1, 1)


def test_a_steady_rod_of_two_materials_and_its_outputs():
    config = rod("-div(k*grad(u)) = 0", end=None, ends=[0, 1], outputs={"flow": "at(k*u_x, 0.2)", "sum": "integral(u)"})
    solution = solve(config, definitions={"k": "where(x < 0.5, 1, 100)"})
    assert solution.outputs == pytest.approx({"flow": 200 / 101, "sum": (25 + 50.25) / 101}, rel=1e-8)


def test_the_modes_of_a_string():
    found = solve(rod("-u_xx = eigenvalue*u", end=None, ends=[0, "u_n = 0"]), pde={"modes": 4})
    assert found.eigenvalues == pytest.approx((np.pi * np.arange(0.5, 4)) ** 2, rel=1e-8)


def test_a_wave_travels_round_periodic_ends():
    exact = "exp(-0.04*pi^2*t)*sin(2*pi*(x - t))"
    honest(solve(rod("u_t + u_x = 0.01*u_xx", "exact", ends="periodic", exact=exact)), 1e-6)


def test_ends_that_move_hold_to_round_off_at_any_time_in_si_units():
    exact = "300 + 20*exp(-(x - 5)/0.01)*cos(2*1e-5/0.01^2*(t - 1000) - (x - 5)/0.01)"
    config = rod("u_t = 1e-5*u_xx", "exact", ends="exact", interval=(5, 5.04), exact=exact)
    solution = solve(config | {"time": {"start": 1000, "end": 1030}})
    honest(solution, 320e-6)
    assert solution([5], t=1007.3) == pytest.approx([300 + 20 * np.cos(0.2 * 7.3)], rel=1e-13)


def test_a_source_that_switches_is_met_at_its_instant():
    solution = solve(rod("u_t = u_xx + where(t < 0.3, 1, -2)", ends="u_n = 0"))
    assert [solution([0.4], t=t)[0] for t in (0.3, 0.31, 1)] == pytest.approx([0.3, 0.28, -1.1], abs=1e-8)


def test_a_short_pulse_is_not_stepped_over():
    solution = solve(rod("u_t = u_xx + exp(-((t - 0.637)/1e-4)^2)/1e-4", ends="u_n = 0"))
    assert solution(X, t=1) == pytest.approx(np.sqrt(np.pi), abs=solution.metrics["error_estimate"])
    assert solution.status == "converged"


def test_a_start_that_disagrees_with_the_ends_is_solved_and_named():
    solution = solve(rod("u_t = u_xx", 1, 0.1), tolerance=1e-5)
    assert solution.status == "converged" and "holds from t = 0.001" in solution.warnings[0]
    expected = erf(X / np.sqrt(4e-3)) + erf((1 - X) / np.sqrt(4e-3)) - 1
    assert solution(X, t=1e-3) == pytest.approx(expected, abs=solution.metrics["error_estimate"])


def test_two_fields_that_turn_into_each_other():
    exact = {"a": "sin(pi*x)*exp(-t)*cos(3*t)", "b": "sin(pi*x)*exp(-t)*sin(3*t)"}
    equations = ["a_t = a_xx/pi^2 - 3*b", "b_t = b_xx/pi^2 + 3*a"]
    config = rod(None, "exact", ends="exact", fields=["a", "b"], exact=exact) | {"pde": {"equations": equations}}
    honest(solve(config), 1e-6)


def test_the_vortices_of_taylor_and_green_decay():
    exact = {"u": "sin(x)*cos(y)*exp(-t/5)", "v": "-cos(x)*sin(y)*exp(-t/5)"}
    exact["p"] = "(cos(2*x) + cos(2*y))*exp(-2*t/5)/4"
    equations = [f"{w}_t + u*{w}_x + v*{w}_y + p_{x} = lap({w})/10" for w, x in ("ux", "vy")] + ["u_x + v_y = 0"]
    config = {"geometry": "square", "fields": list(exact), "pde": {"equations": equations}, "exact": exact}
    config |= {"boundary": {"value": [f"{w} = {exact[w]}" for w in "uv"]}, "initial": "exact", "time": {"end": 1}}
    honest(solve(config, constraints=["at(p, pi/4, pi/8) = exp(-2*t/5)/sqrt(32)"], tolerance=1e-4), 1e-4)
    with pytest.raises(InputError, match="away from the vertices"):
        solve(config, constraints=["at(p, 0, 0) = 0"])


def test_a_membrane_keeps_its_phase():
    solution = solve("membrane", time={"end": 3}, tolerance=1e-5)
    honest(solution, 2e-5)


def test_a_diffusivity_is_fitted_to_readings_in_time(tmp_path):
    x, t = np.tile([0.2, 0.5], 4), np.repeat([0.1, 0.2, 0.35, 0.5], 2)
    readings = np.column_stack([x, t, np.sin(np.pi * x) * np.exp(-0.3 * np.pi**2 * t)])
    np.savetxt(tmp_path / "data.csv", readings, delimiter=",", header="x,t,u", comments="")
    config = rod("u_t = a*u_xx", "sin(pi*x)", 0.5, unknowns={"a": 1}, data={"file": tmp_path / "data.csv"})
    assert solve(config, tolerance=1e-5).unknowns["a"] == pytest.approx(0.3, rel=1e-5)


def test_a_blow_up_names_its_time():
    with pytest.raises(SolveError, match=r"blows up.* t = 0\.49"):
        solve(rod("u_t = u_xx + u^2", 2, ends="u_n = 0"), tolerance=1e-4)


@pytest.mark.parametrize(
    ("config", "words"),
    [
        (rod("u_t = u_xx", None), "lacks the value u"),
        (rod("u_tt = u_xx", "sin(pi*x)"), "lacks the velocity u_t"),
        (rod("u_t = u_xx", {"u": 0, "u_t": 0}), "initial.u_t"),
        (rod("u_t = -u_xx"), "backwards"),
        (rod("u_tt + u_xx = 0", {"u": 0, "u_t": 0}), "sign"),
        (rod("u_t = u_x"), "second derivative"),
        (rod("u_xx = t"), "no equation holds u_t"),
        (rod("u_t = u_xx", end=None), "time"),
        (rod("u_xx = 1", end=None, initial=0) | {"initial": 0}, "span of time"),
        (rod("u_t = u_xx", end=0), "time.end"),
        (rod("u_t = u_xx", "1/(x - 0.5)"), "not finite"),
        (rod("u_t = u_xx + y"), "y"),
        (rod("u_t = u_xx + where(x < t, 1, 0)"), "Smooth"),
        (rod("u_t = u_xx", interval=(1, 1)), "geometry.interval"),
        (rod("u_t = p*u_xx", parameters={"p": [1, 2]}), "sweep"),
    ],
)
def test_refusals(config, words):
    with pytest.raises(InputError, match=words):
        solve(config)
