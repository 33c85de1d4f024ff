import numpy as np
import pytest
from catalogue import PENTAGON, SQUARE, TESTS, epochs, problem, write_table

from tfi_cli import solve
from tfi_cli.answers.exact import exact_fault
from tfi_cli.config.compose import Composer
from tfi_cli.config.problem import build_problem
from tfi_cli.config.schema import settings_from

WAVE, LOADED = "sin(pi*x)*sin(pi*y)", "-lap(u) = 2*pi^2*sin(pi*x)*sin(pi*y)"
FAR = np.array(PENTAGON) + 1e6
WEDGE = [[0, 0], [-1, -1], [-1, 0]]  # the branch cut of atan2 runs along an edge


def fault(config, words=()):
    return exact_fault(build_problem(settings_from(Composer(experiment=config).compose(list(words)))), {})


@pytest.mark.parametrize("path", [p for p in TESTS.parent.glob("experiments/*.yaml") if "\nexact:" in p.read_text()])
def test_the_bundled_solutions_are_accepted(path):
    assert fault(None, [f"experiment={path.stem}"]) is None


@pytest.mark.parametrize(
    "config",
    [
        problem(SQUARE, 0, LOADED, exact=WAVE),
        problem(SQUARE, 0, "lap(u) = 0", exact=0),
        problem(SQUARE, [0, "u_n = -pi*sin(pi*y)", 0, 0], LOADED, exact=WAVE),
        problem(SQUARE, 0, "-lap(u) = eigenvalue*u", exact=f"2*{WAVE}"),
        problem(FAR, "exact", "lap(u) = 0", exact="exp(x - 1e6)*sin(y - 1e6)"),
        problem(np.array(PENTAGON) * 1e-6, "exact", "1e9*lap(u) = 0", exact="300 + exp(1e6*x)*sin(1e6*y)"),
        problem(PENTAGON, "exact", "lap(u) = 0", exact="(x^2 + y^2)^(1/3)*sin(2/3*atan2(y, x))"),
        problem(WEDGE, [0, "u_n = -y/(1 + y^2)", "pi/4"], "lap(u) = 0", exact="-atan2(y, x) - 3*pi/4"),
        problem(PENTAGON, "exact", "div(x^4*grad(u)) = div(x^4*grad(exact))", exact="exp(x*y)"),
    ],
)
def test_a_solution_is_accepted(config):
    assert fault(config) is None


@pytest.mark.parametrize(
    ("config", "missed"),
    [
        (problem(SQUARE, 0, "-lap(u) = 1", exact=WAVE), "the equation near"),
        (problem(SQUARE, 0, "-lap(u) = 1", exact=0), "the equation near"),
        (problem(SQUARE, 0, f"-lap(u) = 19.7392*{WAVE}", exact=WAVE), "the equation near"),
        (problem(SQUARE, [0, 0, "1e-6*sin(pi*x)", 0], LOADED, exact=WAVE), "the value on edge 3 by 1e-06"),
        (problem(PENTAGON, 0, LOADED, exact=WAVE), "the value on edge 3"),
        (problem(SQUARE, [0, "u_n = 0", 0, 0], LOADED, exact=WAVE), "the condition on edge 2"),
        (problem(SQUARE, 0, "-lap(u) = eigenvalue*u", exact="x*y*(1 - x)*(1 - y)"), "the equation near"),
        (problem(SQUARE, 0, LOADED + "*p", exact=WAVE, parameters={"p": [1, 2]}), "at p = 1.05"),
    ],
)
def test_what_it_misses_is_named(config, missed):
    assert missed in fault(config)


@pytest.mark.parametrize(
    ("exact", "value", "missed"), [(WAVE, 1.02, None), (WAVE, 3, "the data"), ("16*x*y*(1 - x)*(1 - y)", 1, "equation")]
)
def test_any_values_of_the_unknowns_will_do(exact, value, missed, tmp_path):
    data = {"file": write_table(tmp_path / "d.csv", "x,y,u", [[0.5, 0.5, value]])}
    found = fault(problem(SQUARE, 0, f"-exp(k)*lap(u) = {WAVE}", exact=exact, unknowns={"k": 2}, data=data))
    assert missed in found if missed else found is None


def test_a_stale_exact_feeds_no_metric(tfi):
    reply = tfi("run", "experiment=laplace_square", "pde=poisson", "preset=precise", "plots=false", "output_dir=run")
    assert "`exact` does not solve this problem: it misses the equation" in reply.err
    assert [reply.result()["metrics"][key] for key in ("max_abs_error", "rel_l2_error", "max_grad_error")] == [None] * 3


def test_finite_elements_judge_a_deep_network_instead():
    keys = {"pde": "poisson", "optimizer": epochs(0, 20), "tolerance": 1, "reference": {"cells": 100}}
    stale, without = solve("laplace_square", **keys), solve("laplace_square", exact=None, **keys)
    assert stale.metrics == without.metrics and stale.metrics["max_abs_error"] > 0
