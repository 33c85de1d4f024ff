"""Fits, against closed forms, Fourier series and SciPy's least squares."""

import numpy as np
import pytest
from catalogue import SQUARE, epochs, plan, problem, write_table
from scipy.optimize import least_squares

from tfi_cli import InputError, SolveError, load, solve
from tfi_cli.cli.terminal import Display
from tfi_cli.cli.unknowns import unknown_rows
from tfi_cli.job.execute import resume, start
from tfi_cli.progress import Observer
from tfi_cli.runs.folder import RunFolder

X, Y = 0.05 + 0.9 * np.random.default_rng(1).random((2, 12))
NOISE = np.random.default_rng(2).standard_normal(12)
BUMP, HEATED = np.sin(np.pi * X) * np.sin(np.pi * Y), "-k*lap(u) = 2*pi^2*sin(pi*x)*sin(pi*y)"
SHUT = "u_n = 0"


@pytest.fixture
def data(tmp_path):
    def written(u, x=X, y=Y, **columns):
        rows = np.column_stack([x[: len(u)], y[: len(u)], u, *columns.values()])
        return {"file": write_table(tmp_path / "data.csv", ",".join(["x,y,u", *columns]), rows)}

    return written


def fin(data, unknowns=None, **keys):
    """u = a cosh(m (1 - x))/cosh(m)."""
    return (
        problem(SQUARE, [SHUT, SHUT, SHUT, "a"], "lap(u) = m^2*u", unknowns=unknowns or {"a": 1, "m": 1}, data=data)
        | keys
    )


def along_the_fin(a, m):
    return a * np.cosh(m * (1 - X)) / np.cosh(m)


def test_a_wide_source_keeps_its_strength(data):
    t, weights = np.polynomial.legendre.leggauss(600)
    t, n = (t + 1) / 2, np.pi * np.arange(1, 400)
    a, b = (np.sin(np.outer(n, t)) @ (weights * np.exp(-((t - centre) ** 2) / 0.03)) for centre in (0.42, 0.58))
    series = 40 * np.outer(a, b) / (n[:, None] ** 2 + n**2)
    u = np.einsum("mi,ij,mj->m", np.sin(np.outer(X, n)), series, np.sin(np.outer(Y, n)))
    equation = "-lap(u) = q*exp(-((x - a)^2 + (y - b)^2)/0.03)"
    found = solve(problem(equation=equation, unknowns={"q": 0, "a": 0.7, "b": 0.3}, data=data(u)), tolerance=1e-6)
    assert found.unknowns == pytest.approx({"q": 40, "a": 0.42, "b": 0.58}, rel=1e-5) and not found.warnings


@pytest.mark.parametrize("sigma", [None, np.linspace(0.01, 0.05, 12)], ids=["scatter", "sigma"])
def test_an_edge_value_and_its_errors_are_those_of_regression(data, sigma):
    u = along_the_fin(5, 2) + NOISE * (0.03 if sigma is None else sigma)
    found = solve(fin(data(u) if sigma is None else data(u, sigma=sigma)))
    scale = 1 if sigma is None else sigma
    best = least_squares(lambda p: (along_the_fin(*p) - u) / scale, [5, 2], "3-point", xtol=1e-14, ftol=1e-14)
    covariance = np.linalg.inv(best.jac.T @ best.jac) * (2 * best.cost / 10 if sigma is None else 1)
    errors = np.sqrt(np.diag(covariance))
    assert list(found.unknowns.values()) == pytest.approx(best.x, rel=1e-7) and not found.warnings
    assert list(found.uncertainties.values()) == pytest.approx(errors, rel=1e-5)
    assert max(found.unknown_errors.values()) < 1e-6


def test_a_region_constant_and_an_edge_value(data):
    flow = 30 / (0.4 / 0.05 + 0.6 / 2)
    u = 20 - flow * (np.minimum(X, 0.4) / 0.05 + np.maximum(X - 0.4, 0) / 2)
    config = problem(SQUARE, [SHUT, "cold", SHUT, 20], "div(k*grad(u)) = 0", constants={"k": 2}, data=data(u))
    config["geometry"]["regions"] = {"wool": {"rectangle": [[0, 0], [0.4, 1]], "constants": {"k": "k_wool"}}}
    found = solve(config, unknowns={"k_wool": 10, "cold": 0})
    assert found.unknowns == pytest.approx({"k_wool": 0.05, "cold": -10}, rel=1e-7) and not found.warnings


def test_a_conductivity_that_falls_with_u(data):
    """k = 1 + b u would be negative at u = 1, which is never reached."""
    u = (1 - np.sqrt(1 - 0.96 * X)) / 4
    config = problem(SQUARE, [SHUT, 0.2, SHUT, 0], "div((1 + b*u)*grad(u)) = 0", unknowns={"b": 0}, data=data(u))
    assert solve(config, tolerance=1e-6).unknowns["b"] == pytest.approx(-4, rel=1e-4)


@pytest.mark.parametrize(("a", "m"), [((0, 9), (0, 1.5)), ((0, 4.9), (0, 1.99)), ((0, 4), (0, 1)), ((0, 9), (0, 9))])
def test_bounds(data, a, m):
    u = along_the_fin(5, 2) + 0.01 * NOISE
    unknowns = {name: {"start": 0.5, "min": low, "max": high} for name, (low, high) in {"a": a, "m": m}.items()}
    found = solve(fin(data(u), unknowns))
    best = least_squares(lambda p: along_the_fin(*p) - u, [1, 1], "3-point", np.transpose([a, m]), "dogbox", 1e-14)
    assert list(found.unknowns.values()) == pytest.approx(best.x, rel=1e-6)
    for name, held in zip("am", best.active_mask, strict=True):
        assert (found.uncertainties[name] is None) == bool(held) == (f"{name} is held" in " ".join(found.warnings))


@pytest.mark.parametrize("reading", [0, 85, -999])
def test_one_broken_sensor_among_nine(tfi, data, reading):
    u = BUMP[:9] / 0.4 + 0.01 * NOISE[:9]
    sound, u[4] = u[4], reading
    try:
        found = solve(problem(equation=HEATED, unknowns={"k": 1}, data=data(u)))
        said = " ".join(found.warnings)
        assert found.unknowns["k"] == pytest.approx(BUMP[:9] @ BUMP[:9] / (BUMP[:9] @ u), rel=1e-6)  # it is kept
    except SolveError as error:
        said = str(error)
        assert reading and "do not determine k" in said
    assert said.count("out of line") == 1 and "row 5 (line 6)" in said
    assert float(said.split("suggest ")[1].split(". ")[0]) == pytest.approx(sound, abs=0.05)


@pytest.mark.parametrize("first", [1e-5, 1e6])
def test_a_conductivity_is_found_from_afar(data, first):
    found = solve(problem(equation=HEATED, unknowns={"k": first}, data=data(BUMP / 2)))
    assert found.unknowns["k"] == pytest.approx(2, rel=1e-9)


def test_two_broken_sensors_do_not_hide_each_other(data):
    u = BUMP + 0.01 * NOISE + np.isin(range(12), [2, 7]) * 0.3
    warnings = solve(problem(equation=HEATED, unknowns={"k": 1}, data=data(u))).warnings
    assert sorted(w.split(", ")[1][:5] for w in warnings if "out of line" in w) == ["row 3", "row 8"]


def test_a_film_coefficient_does_not_turn_negative(data):
    config = problem(SQUARE, [SHUT, "-u_n = h*u", SHUT, 1], "lap(u) = 0", data=data(1 + 0.1 * X + 1e-3 * NOISE))
    with pytest.raises(SolveError, match="determine h within what is physical"):
        solve(config, unknowns={"h": 1})
    assert solve(config, unknowns={"h": {"start": 1, "min": 0}}).unknowns == {"h": 0}


@pytest.mark.parametrize(
    ("equation", "u", "x", "names"),
    [
        ("-lap(u) = k + q*(x - 0.5)", BUMP, 0 * X + 0.5, "q:"),  # the sensors are where q does nothing
        ("-k*lap(u) = q*x + 1e-30*y", BUMP, X, "k, q:"),
        ("-k*lap(u) = 1 + q*(x - 0.5)", 1e-3 + 0.1 * (NOISE - NOISE.mean()), X, "k"),  # only noise
    ],
)
def test_unknowns_that_are_not_determined_are_named(data, equation, u, x, names):
    with pytest.raises(SolveError, match=f"do not determine {names}"):
        solve(problem(equation=equation, unknowns={"k": 1, "q": 1}, data=data(u, x)), tolerance=1e-6)


def test_a_fit_that_is_cut_short_fails(data):
    with pytest.raises(SolveError, match=r"had not settled within optimizer\.iterations"):
        solve(fin(data(along_the_fin(5, 6))), optimizer={"iterations": 1})


def test_what_is_said_of_sigma_and_weights(data):
    def said(table, **keys):
        return " ".join(solve(problem(equation=HEATED, unknowns={"k": 1}, data=table), **keys).warnings)

    u, sigma = BUMP + 0.01 * NOISE, np.full(12, 1e-3)
    assert "times as large as sigma" in (text := said(data(u, sigma=sigma))) and "out of line" not in text
    assert "no row to spare" in said(data(u[:1])) and not said(data(u[:1], sigma=sigma[:1]))
    assert "sigma is not used" in said(data(u, sigma=sigma), constants={"sigma": 1})
    assert "sigma is not used" in said(data(u, sigma=sigma, weight=1 + X))
    assert "only to deep networks" in said(data(u) | {"weight": 10}, preset="precise")
    assert not solve("inverse_heat", preset="precise").warnings


@pytest.mark.parametrize(
    ("keys", "sigma", "message"),
    [
        ({"unknowns": {"k": {"start": 3, "max": 2}}}, 1, r"unknowns\.k\.start: 3 is outside"),
        ({"unknowns": {"k": {"start": 1, "min": 1, "max": 1}}}, 1, "min 1 is not below max 1"),
        ({"unknowns": {"k": {"start": 1, "mx": 2}}}, 1, "Did you mean .*max"),
        ({"unknowns": {"k": {"start": 1, "min": 0}}, "preset": "paper"}, 1, "cannot keep to min and max"),
        ({"unknowns": {"k": 1}}, 0, r"row 1 \(line 2\): sigma is 0"),
    ],
)
def test_refusals(data, keys, sigma, message):
    with pytest.raises(InputError, match=message):
        plan(problem(equation=HEATED, data=data(BUMP, sigma=np.full(12, sigma))), **keys)


def test_a_deep_network_weighs_by_sigma_and_gets_standard_errors(data):
    sigma = np.where(np.arange(12) < 6, 1e-3, 0.5)
    config = problem(equation=HEATED, unknowns={"k": 1}, data=data(BUMP / 2 + sigma * NOISE, sigma=sigma))
    precise, deep = (
        solve(config),
        solve(config, preset="paper", optimizer=epochs(0, 60), sampler={"points": 100}, tolerance=0.5),
    )
    assert deep.uncertainties == pytest.approx(precise.uncertainties, rel=1e-4)
    assert deep.unknown_errors["k"] == pytest.approx(abs(deep.unknowns["k"] - precise.unknowns["k"]), abs=1e-4)
    assert deep.unknowns["k"] == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize("stop", [1, 3, 7])
def test_an_interrupted_fit_goes_on(data, tmp_path, stop):
    class Stopper(Display):
        def record(self, records, total, model):
            self.stop = records[-1].step == stop

    config = plan(fin(data(along_the_fin(5, 2))), output_dir=str(tmp_path / "run"), plots=False).config
    assert start(config, Stopper()).result["status"] == "interrupted"
    assert resume(RunFolder(tmp_path / "run"), Observer(), False).result["status"] == "converged"
    found = load(tmp_path / "run")
    assert found.unknowns == pytest.approx({"a": 5, "m": 2}, rel=1e-8) and found.uncertainties["m"] < 1e-8
    steps = np.genfromtxt(found.path / "history.csv", delimiter=",", skip_header=1, usecols=0)
    assert steps.tolist() == list(range(1, len(steps) + 1))


def test_the_misfits_and_correlations_are_written(data, tmp_path):
    x = 0.8 + X / 5
    u = 1 + 2 * x + 0.01 * NOISE
    config = problem(SQUARE, [SHUT, "a + b", SHUT, "a"], "lap(u) = 0", unknowns={"a": 0, "b": 0}, data=data(u, x))
    found = solve(config, output_dir=tmp_path / "run")
    rows = np.genfromtxt(found.path / "misfits.csv", delimiter=",", names=True)
    assert rows["misfit"] == pytest.approx(np.polyval(np.polyfit(x, u, 1), x) - u, abs=1e-8)
    assert rows["row"].tolist() == list(range(1, 13)) and (found.path / "figures/fit.png").exists()
    assert found.correlations == [["a", "b", pytest.approx(-x.mean() / np.sqrt((x**2).mean()))]]


@pytest.mark.parametrize(
    ("value", "noise", "solver", "text"),
    [
        (39.770411, 0.180757, 2e-9, "39.77 +/- 0.18 (noise) +/- 2e-09 (solver)"),
        (2.5, 0.01, 0.0, "2.500 +/- 0.010 (noise)"),
        (-123456.7, 2345.0, 1e-3, "-123500 +/- 2300 (noise) +/- 1e-03 (solver)"),
        (1.23456789e-7, None, 1e-11, "1.23457e-07 +/- 1e-11 (solver)"),
        (1e-9, 0.5, 0.0, "0 +/- 0.50 (noise)"),
    ],
)
def test_an_unknown_is_printed_to_its_digits(value, noise, solver, text):
    result = {"unknowns": {"k": value}, "uncertainties": {"k": noise}, "unknown_errors": {"k": solver}}
    assert list(unknown_rows(result | {"status": "converged"})) == [("k", text)]
