import numpy as np
import pytest
import torch
from catalogue import PENTAGON, SQUARE, inside, plan, problem, random_polygon, write_table

from tfi_cli import SolveError, solve
from tfi_cli.reference.elements import FiniteElements
from tfi_cli.training.recipe import Deep

CHAMFERED = [[0, 0], [1, 0], [1, 0.999], [0.999, 1], [0, 1]]


@pytest.mark.parametrize(
    ("name", "target"),
    [("laplace_square", 1e-11), ("poisson_quad", 1e-11), ("nonlinear_poisson", 1e-10), ("parametric_quad", 1e-9)],
)
def test_the_papers_examples(name, target):
    solution = solve(name, preset="precise")
    assert solution.status == "converged" and solution.metrics["boundary_error"] < 1e-12
    assert solution.metrics["max_abs_error"] < min(target, solution.metrics["error_estimate"])


def test_the_papers_inverse_example():
    found = solve("inverse_heat", preset="precise").unknowns
    assert list(found.values()) == pytest.approx([0, 60, 60, 0, 0, 0], abs=1e-5)


@pytest.mark.parametrize(
    ("vertices", "boundary", "operator", "exact"),
    [
        (np.array(PENTAGON) * 1e-6, "exact", "lap({0})", "1e9*sin(2e6*x)*exp(1e6*y)"),
        (np.array(PENTAGON) * 50 + [5e5, 4e6], "exact", "lap({0})", "((x - 5e5)/50)^3*cos((y - 4e6)/50)"),
        (PENTAGON, "exact", "lap({0}) + 200*{0}", "sin(3*x + y^2)"),
        (PENTAGON, "exact", "div((1 + {0}^2)*grad({0}))", "x*sin(2*y)"),
        (SQUARE, [1, "u_n = 2 - u^3", "-u_n = 0", "u_n = -u^2"], "lap({0})", "1/(2 - x)"),
        (SQUARE, "u_n = 0", "lap({0}) - {0}", "cos(pi*x)*cos(2*pi*y)"),
        ([[0, 0], [12, 0], [12, 1], [0, 1]], "exact", "lap({0})", "sin(x)*y^2"),
    ],
)
def test_manufactured_solutions_never_exceed_the_estimate(vertices, boundary, operator, exact):
    boundary = ["exact", *boundary[1:]] if isinstance(boundary, list) else boundary
    config = problem(vertices, boundary, f"{operator.format('u')} = {operator.format('exact')}", exact=exact)
    solution = solve(config, tolerance=1e-7)
    assert solution.status == "converged"
    assert solution.metrics["max_abs_error"] <= solution.metrics["error_estimate"]


@pytest.mark.parametrize(
    "config",
    [
        problem(CHAMFERED),
        problem(PENTAGON, 0, "-3*u_xx - 2*u_xy - u_yy = 1"),
        problem(PENTAGON, [0, "y", 0.5, 1, 1], "-div((1 + x*y)*grad(u)) + 2*u_x + u = 1"),
        problem([[0, 0], [1, 0], [0.5, 0.14]]),
    ],
    ids=["short edge", "anisotropic", "jumps and drift", "flat triangle"],
)
def test_singular_solutions_agree_with_finite_elements(config):
    solution, member = solve(config, tolerance=1e-7), plan(config).problem
    points = inside(member.polygon, 200)
    expected = FiniteElements(member, 1500).solve()(points)[0]
    assert solution.status == "converged"
    assert (solution(points) - expected).abs().max() < 3e-7 * expected.abs().max()


@pytest.mark.parametrize("seed", range(3))
def test_random_mixed_edges_agree_with_finite_elements(seed):
    polygon = random_polygon(seed, most=6)
    kinds = ["x*y", "u_n = x", "-u_n = 2*(u - 1)"]
    config = problem(polygon.vertices, [kinds[(edge + seed) % 3] for edge in range(len(polygon))])
    solution, points = solve(config, tolerance=1e-6), inside(polygon, 200)
    expected = FiniteElements(plan(config).problem, 800).solve()(points)[0]
    assert (solution(points) - expected).abs().max() < 3e-6 * expected.abs().max()
    assert solution.metrics["boundary_error"] < 1e-11 and solution.metrics["flux_error"] < 1e-4


def test_without_corner_functions_the_estimate_owns_up():
    solution = solve(problem(PENTAGON), trial={"corners": False}, network={"units": 400, "radius": 30}, tolerance=0.5)
    assert 1e-8 < abs(solution([[0.5, 0.4]])[0] - 0.05481931304939) < solution.metrics["error_estimate"]


def test_a_missed_tolerance_is_no_convergence():
    front = "atan(4*(x + y^2 - 1))"
    solution = solve(problem(SQUARE, "exact", "lap(u) = lap(exact)", exact=front), optimizer={"max_megabytes": 40})
    assert solution.status == "budget_spent" and "max_megabytes" in solution.reason
    assert bool(solution.warnings) == (solution.metrics["relative_estimate"] > 1e-6)
    assert solution.metrics["max_abs_error"] < solution.metrics["error_estimate"]


@pytest.mark.parametrize(
    ("config", "said"),
    [
        (problem(equation="lap(u) + 5*pi^2*u = 0"), "resonance"),
        (
            problem(equation="-lap(u) = 10*exp(u)", optimizer="least_squares")
            | {"optimizer": {"max_seconds": 2}, "preset": "precise"},
            "failed",
        ),
    ],
)
def test_problems_without_one_solution_fail(config, said):
    with pytest.raises(SolveError, match=said):
        solve(config)


def test_a_source_between_all_points_is_noticed():
    source = "1 + 1e6*exp(-1e7*((x - 0.37)^2 + (y - 0.41)^2))"
    with pytest.raises(SolveError, match="estimated relative error"):
        solve(problem(equation=f"-lap(u) = {source}"), optimizer={"max_seconds": 0.01})


def test_a_feature_between_the_nodes_of_a_family_is_noticed():
    config = problem(equation="-lap(u) = 1 + 50*exp(-((p - 0.32)/0.03)^2)", parameters={"p": [0, 1]})
    with pytest.raises(SolveError, match="estimated relative error"):
        solve(config, optimizer={"max_seconds": 0.01})


@pytest.mark.parametrize(
    ("bottom", "top", "equation", "expected"),
    [
        ("20*u_n = 1000", "-20*u_n = 5.67e-8*(u^4 - 300^4)", "lap(u) = 0", (300**4 + 1000 / 5.67e-8) ** 0.25),
        ("u_n = 0", "-20*u_n = 5.67e-8*u^4", "-20*lap(u) = 1e4", (1000 / 5.67e-8) ** 0.25),
        (300, "u_n = (u - 300)*(u - 10)/10", "lap(u) = 0", 300),
        (300, "45000/u*u_n = 1e5", "div(45000/u*grad(u)) = 0", 300 * np.exp(2 / 9)),
    ],
)
def test_nonlinear_flux_edges_start_at_a_physical_level(bottom, top, equation, expected):
    solution = solve(problem(np.array(SQUARE) / 10, [bottom, "u_n = 0", top, "u_n = 0"], equation), tolerance=1e-5)
    assert solution([[0.03, 0.1]]) == pytest.approx([expected], rel=1e-5)


def test_a_guess_picks_among_several_solutions():
    config = problem(SQUARE, [300, "u_n = 0", "u_n = (u - 300)*(u - 10)/100", "u_n = 0"], "lap(u) = 0")
    assert solve(config, guess="300 - 200*y", tolerance=1e-5)([[0.5, 1]]) == pytest.approx([110])


def test_rows_are_weighted_and_a_fit_that_misses_is_pointed_out(tmp_path):
    def fit(weight):
        rows = [[0.5, 0.5, 0.25, 1], [0.1, 0.2, 0.09, 2], [0.2, 0.7, 9, weight]]
        data = {"file": write_table(tmp_path / "data.csv", "x,y,u,weight", rows)}
        return solve(problem(SQUARE, "x*(1 - x)", "-lap(u) = f", unknowns={"f": 1}, data=data), tolerance=1e-3)

    assert fit(0).unknowns == pytest.approx({"f": 2}, rel=1e-6)
    assert "misses the data" in fit(1).warnings[0]


def test_a_thin_convective_film_is_resolved():
    config = problem(SQUARE, [1, "-u_n = 1e4*u", "-u_n = 1e4*u", "u_n = 0"], "lap(u) = 0")
    points = torch.tensor([[0.5, 0.5], [0.9999, 0.0001]], dtype=torch.float64)
    expected = FiniteElements(plan(config).problem, 500).solve()(points)[0]
    assert (solve(config, tolerance=1e-3)(points) - expected).abs().max() < 1e-4


def test_zero_is_a_solution_like_any_other():
    solution = solve(problem(equation="lap(u) = 0"))
    assert solution.status == "converged" and solution([[0.3, 0.3]]).tolist() == [0]


@pytest.fixture
def observed(tmp_path):
    x, y = np.random.default_rng(0).random((2, 15))
    return lambda u: {"file": write_table(tmp_path / "data.csv", "x,y,u", np.c_[x, y, u(x, y)])}


def test_unknowns_in_a_coefficient_and_a_flux_condition(observed):
    edges = ["u_n = 0", "u_n = -h*(u - 5)", "u_n = 0", 1]
    config = problem(SQUARE, edges, "lap(u) = c*u", unknowns={"c": 3, "h": 0.2}, data=observed(lambda x, y: np.exp(x)))
    assert solve(config, tolerance=1e-8).unknowns == pytest.approx({"c": 1, "h": np.e / (5 - np.e)}, rel=1e-7)


def test_noisy_data_do_not_bend_the_equation(observed):
    shape, noise = (lambda x, y: np.sin(np.pi * x) * np.sin(np.pi * y)), 0.01 * np.cos(np.arange(15) * 2.4)
    data = observed(lambda x, y: shape(x, y) + noise)
    solution = solve(
        problem(equation="-lap(u) = 2*a*pi^2*sin(pi*x)*sin(pi*y)", unknowns={"a": 0}, data=data), tolerance=1e-7
    )
    x, y, u = np.loadtxt(data["file"], delimiter=",", skiprows=1).T
    assert solution.unknowns["a"] == pytest.approx(shape(x, y) @ u / (shape(x, y) @ shape(x, y)), rel=1e-6)


def test_unknowns_that_the_data_cannot_tell_apart_fail(observed):
    data = observed(lambda x, y: x * (1 - x))
    with pytest.raises(SolveError, match="do not determine k, f"):
        solve(problem(SQUARE, "x*(1 - x)", "-lap(u) = k + 3*f", unknowns={"k": 1, "f": 1}, data=data))


def test_a_family_whose_corner_exponents_move_equals_its_members():
    def config(p):
        return problem([[0, 0], [1, 0], [p, 1]], [0, f"{p}*y*(1 - y)", 0])

    family = solve(config("p"), parameters={"p": [-0.2, 0.2]}, tolerance=1e-6)
    member, points = solve(config(-0.13)), [[0.2, 0.3], [0.01, 0.02], [0.435, 0.5]]
    assert np.abs(family(points, p=-0.13) - member(points)).max() < family.metrics["error_estimate"] < 1e-7
    assert family.gradient(points, p=-0.13) == pytest.approx(member.gradient(points), abs=1e-6)


def test_a_first_order_equation_goes_to_the_viscous_recipe():
    recipe = plan(problem(equation="norm(grad(u)) = 1")).recipe
    viscosities = [phase.viscosity for phase in recipe.phases]
    assert isinstance(recipe, Deep) and viscosities == sorted(viscosities, reverse=True) and viscosities[0] > 0
