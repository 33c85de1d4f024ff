"""Outputs against closed forms. Each error must lie within its estimate, and the estimate must be of use."""

from functools import cache
from math import asinh, cos, inf, isfinite, log, nan, pi, sin, sqrt, tan

import pytest

import tfi_cli
from tfi_cli.answers.outputs import evaluate
from tfi_cli.answers.reading import rounded
from tfi_cli.config.compose import Composer
from tfi_cli.job.plan import Plan

SQUARE = {"rectangle": [[0, 0], [1, 1]], "names": {"floor": [1], "top": [3]}}
L_SHAPE = {"vertices": [[0, 0], [1, 0], [1, 1], [-1, 1], [-1, -1], [0, -1]], "names": {"step": [1]}}
CORNER = "(x^2 + y^2)^(1/3)*sin(2/3*(atan2(-x - y, y - x) + 3*pi/4))"
TURN = "atan2(y, x - 3)"
STEEP = f"((x - 3)^2 + y^2)^0.05*where(x > 3, sin({TURN}/10), tan(pi/20)*cos((pi - {TURN})/10))"
JUNCTION = {
    "vertices": [[3, 0], [4, 0], [4, 1], [2, 1], [2, 0]],
    "names": {"cold": [1]},
    "regions": {"metal": {"rectangle": [[2, 0], [3, 1]], "constants": {"k": tan(pi / 20) ** -2}}},
}
TORSION = {
    "2*integral(u)": 0.14057701495515365,
    "maximum(norm(grad(u)))": 0.6753144833135676,
    "integral(u_n, top)": -0.5,
}


def stated(geometry, edges, equation="lap(u) = 0", **keys):
    boundary = {"edges" if isinstance(edges, list) else "value": edges}
    return {"geometry": geometry, "boundary": boundary, "pde": {"equation": equation}, **keys}


PROBLEMS = {
    "xy": stated(SQUARE, "x*y", lines={"diagonal": [[-1, -1], [2, 2]]}),
    "corner": stated(L_SHAPE, [0, *[CORNER] * 4, 0]),
    "smooth corner": stated(L_SHAPE, "x*y + x"),
    "jump": stated(SQUARE, [0, 0, 1, 0]),
    "logarithm": stated(SQUARE, ["u_n = 1", 0, 0, 0]),
    "junction": stated(
        JUNCTION,
        [0, *[STEEP] * 3, "u_n = 0"],
        "div(k*grad(u)) = 0",
        constants={"k": 1},
        lines={"seam": [[3, 0], [3, 1]]},
    ),
    "chip": stated({"rectangle": [[0, 0], [1e-6, 1e-6]]}, 300, "-400*lap(T) = 8e14", fields=["T"]),
}


@cache
def solved(name):
    return tfi_cli.solve(PROBLEMS[name])


@pytest.mark.parametrize(
    ("name", "formula", "expected", "allowed"),
    [
        ("xy", "integral(u*exp(-1e8*((x - 0.3)^2 + (y - 0.6)^2)))", 0.18 * pi / 1e8, 1e-17),
        ("xy", "integral(where(x + y < 1, u, 0))", 1 / 24, 1e-11),
        ("xy", "integral(where(u > 0.5, 1, 0))", 0.5 + 0.5 * log(0.5), 5e-3),
        ("xy", "integral((u - mean(u))^2)", 1 / 9 - 1 / 16, 1e-11),
        ("xy", "integral(1/sqrt(x^2 + y^2))", 2 * asinh(1), 1e-10),
        ("xy", "integral(u, diagonal)", sqrt(2) / 3, 1e-11),
        ("xy", "integral(x*n_x, boundary)/mean(u_n, top)", 2, 1e-10),
        ("xy", "maximum(u + 2*exp(-1e8*((x - 0.3)^2 + (y - 0.6)^2)))", 2.18 + 0.45 / 8e8, 1e-11),
        ("xy", "maximum(min(u, 1 - x^2 - 2*y^2))", 1 / (1 + sqrt(8)), 1e-10),
        ("xy", "at(u_n, 0.3, 1)", 0.3, 1e-11),
        ("corner", "integral(u_n^2, step)", 4 / 3, 1e-10),
        ("corner", "minimum(norm(grad(u)))", 2 / 3 / 2 ** (1 / 6), 1e-10),
        ("smooth corner", "maximum(norm(grad(u)))", sqrt(5), 1e-9),
        ("jump", "integral(u_n, floor)", -log(2) / pi, 1e-8),
        ("junction", "integral(k*u_n, cold)", -1, 1e-8),
        ("junction", "integral(k*u_n, seam)", -cos(pi / 20), 1e-8),
        ("junction", "minimum(u, metal)", 0, 1e-10),
        ("junction", "at(u_x, 3, 0.5, metal)", -0.1 * 2**0.9 * tan(pi / 20) * sin(pi / 20), 1e-10),
        ("chip", "integral(-400*T_n, boundary)", 800, 1e-6),
    ],
)
def test_a_value_lies_within_its_estimate(name, formula, expected, allowed):
    found = solved(name).output(formula)
    assert abs(found.value - expected) <= found.error <= allowed


@pytest.mark.parametrize(
    ("name", "formula", "value", "fault"),
    [
        ("corner", "maximum(norm(grad(u)))", inf, "is infinite at (0, 0)"),
        ("corner", "minimum(u_n, step)", -inf, "is infinite at (0, 0)"),
        ("corner", "integral(u_n^3, step)", -inf, "diverges at (0, 0)"),
        ("corner", "1/at(u_y, 0, 0)", nan, "has a part that is infinite"),
        ("logarithm", "maximum(norm(grad(u)))", inf, "is infinite"),
        ("jump", "integral(u_n, top)", inf, "diverges"),
        ("jump", "integral(u_n, boundary)", nan, "diverges"),
        ("junction", "at(u_x, 3, 0.5)", nan, "jumps at (3, 0.5)"),
        ("xy", "integral(1/(x - 0.5), top)", nan, "does not converge near (0.5, 1)"),
        ("xy", "maximum(-log((x - 0.3123)^2 + (y - 0.61)^2))", inf, "is infinite at (0.3123, 0.61)"),
        ("xy", "integral(log(u - 0.5))", nan, "not a finite number"),
        ("xy", "1/integral(u_n, boundary)", nan, "0"),
    ],
)
def test_what_has_no_value_is_never_a_number(name, formula, value, fault):
    found = solved(name).output(formula)
    assert fault in found.fault
    assert not isfinite(found.value) and str(found.value) == str(value)


@pytest.mark.parametrize("recipe", [{"tolerance": 1e-3}, {"preset": "newton", "optimizer": {"epochs": 15}}], ids=str)
def test_the_estimates_of_a_rough_solution_are_neither_low_nor_far_too_high(recipe):
    outputs = {f"q{i}": formula for i, formula in enumerate(TORSION)}
    found = tfi_cli.solve(stated(SQUARE, 0, "lap(u) = -2", outputs=outputs), **recipe)
    for name, expected in zip(outputs, TORSION.values(), strict=True):
        assert (
            abs(found.outputs[name] - expected) <= found.output_errors[name] < 100 * found.metrics["relative_estimate"]
        )


def test_each_mode_has_its_outputs_even_within_a_repeated_eigenvalue():
    outputs = {"balance": "integral(norm(grad(u))^2)/eigenvalue", "centre": "at(u, 0.5, 0.5)"}
    found = tfi_cli.solve(
        stated(SQUARE, 0, "-lap(u) = eigenvalue*u", outputs=outputs), pde={"modes": 2}, tolerance=1e-5
    )
    expected = {"balance[mode=1]": 1, "balance[mode=2]": 1, "centre[mode=1]": 2, "centre[mode=2]": 0}
    for name, value in expected.items():
        assert abs(found.outputs[name] - value) <= found.output_errors[name] < 1e-3
    assert "mode 2 is repeated" in found.warnings[0]


def test_a_family_has_outputs_at_any_value():
    geometry = {"rectangle": [[0, 0], ["p", 1]], "names": {"end": [2]}}
    keys = {"parameters": {"p": [1, 2]}, "outputs": {"q": "integral(-u_n, end)"}, "tolerance": 1e-4}
    found = tfi_cli.solve(stated(geometry, ["u_n = 0", 0, "u_n = 0", "p^2"], **keys))
    assert found.outputs == pytest.approx({"q[p=1]": 1, "q[p=1.5]": 1.5, "q[p=2]": 2}, abs=1e-6)
    assert found.overview["flows"]["end"] == pytest.approx(1.5, abs=1e-6)
    between = found.output("q", p=1.3)
    assert abs(between.value - 1.3) <= between.error < 1e-4


@pytest.mark.parametrize("equation", ["-3*lap(u) = 6", "div(3*grad(u)) + 6 = 0"])
def test_flows_run_from_hot_to_cold_and_balance_the_source(equation):
    overview = tfi_cli.solve(stated(SQUARE, 0, equation)).overview
    assert overview["flows"] == pytest.approx(dict.fromkeys(["floor", "top", "edge 2", "edge 4"], 1.5), abs=1e-8)
    assert overview["range"] == pytest.approx([0, 0.14734270656302761], abs=1e-9)
    assert overview["source"] == pytest.approx(6) and overview["imbalance"] < 1e-9


def test_a_flow_that_diverges_or_is_not_conserved_is_not_given():
    assert solved("jump").overview["flows"]["top"] is None
    assert "flows" not in tfi_cli.solve(stated(SQUARE, 0, "-(1 + x)*lap(u) = 1"), tolerance=1e-4).overview


@pytest.mark.parametrize(("listed", "expected"), [(["mean(u) = 5"], -4.75), (["at(u", "1", "0.5) = mean"], -1.5)])
def test_a_constraint_is_its_left_side_minus_its_right(listed, expected):
    constants = {"mean": 2} if len(listed) > 1 else {}
    stating = stated(SQUARE, "u_n = 0", "lap(u) = 0", constraints=listed, constants=constants)
    (constraint,) = Plan.of(Composer(experiment=stating).compose([])).problem.constraints
    assert evaluate(constraint, solved("xy")._model, {}) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"outputs": {"a": "u"}}, "outputs.a.*varies from point to point"),
        ({"outputs": {"a": "max(u)"}}, "maximum"),
        ({"outputs": {"a": "integral(u_n)"}}, "away from a boundary"),
        ({"outputs": {"a": "mean(u, flor)"}}, "Did you mean floor"),
        ({"outputs": {"a": "at(u, 2, 2)"}}, "outside the domain"),
        ({"outputs": {"a": "at(u", "y)": None}}, "Put it in quotes"),
        ({"outputs": {"a": "mean(where(y >= 1, u, 0), boundary)"}}, "right on edge 3"),
        ({"outputs": {"pi": "mean(u)"}}, "outputs.pi.*taken"),
        ({"lines": {"../a": [[0, 0], [1, 1]]}}, "Rename it"),
        ({"lines": {"a": [[2, 0], [3, 1]]}}, "lines.a.*no length inside"),
        ({"constraints": ["mean(x) = 1"]}, "says nothing of u"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(tfi_cli.InputError, match=words):
        tfi_cli.solve(stated(SQUARE, 0, **keys))


def test_a_rounded_value_shows_no_binary_dust():
    assert rounded(9.4914477531, 1.5e-9) == "9.491447753"
