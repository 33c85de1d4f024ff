import pytest
import torch

from tfi_cli import solve
from tfi_cli.answers.metrics import edge_errors
from tfi_cli.config.compose import Composer
from tfi_cli.config.documents import Library
from tfi_cli.job.plan import Plan
from tfi_cli.job.solvers import training_points
from tfi_cli.precise.sizes import Precise
from tfi_cli.progress import Observer
from tfi_cli.training.trainer import Trainer

ON_PIECES_ONLY = ["bracket", "four_holes", "l_modes", "l_shape", "thermal_bridge"]
ON_PIECES_ONLY += ["cavity", "clamped_plate", "cook", "cylinder", "kovasznay", "plate_with_hole"]
ON_PIECES_ONLY += ["cavity_smooth", "nafems_le1", "allen_cahn", "burgers", "heat_exchanger", "membrane", "nafems_t3"]
ON_PIECES_ONLY += ["quenched_part", "string"]
FEW_STEPS = ["optimizer.adam.epochs=2", "optimizer.lbfgs.epochs=4"]


def planned(name, *words):
    return Plan.of(Composer().compose([f"experiment={name}", *words]))


@pytest.mark.parametrize("name", [name for name in Library().options("experiment") if name not in ON_PIECES_ONLY])
def test_the_boundary_is_exact_and_the_loss_falls(name):
    if isinstance(planned(name).recipe, Precise):
        deep = ["preset=paper", "sampler=gauss", "sampler.points=300", *["pde.modes=1"] * name.startswith("modes")]
        plan = planned(name, *deep, *FEW_STEPS)
    else:
        plan = planned(name, *FEW_STEPS, *["sampler.points=1000"] * name.startswith("laplace_oscillatory"))
    objective, setting = plan.recipe.objective(plan.problem), plan.problem.test_settings()[0]
    size = max(
        1,
        *(float(f(torch.linspace(0, 1, 9).double()).abs().max()) for f in plan.problem.at(setting).dirichlet.values()),
    )
    limit = 1e-14 * size if name == "laplace_square" else 1e-13 * size
    assert edge_errors(objective.model, setting)["boundary_error"] < limit
    before = float(objective())
    outcome = Trainer(objective, plan.recipe.phases, 0, Observer()).run()
    assert outcome.loss < before and not outcome.failed
    assert edge_errors(outcome.model, setting)["boundary_error"] < limit


@pytest.mark.parametrize("name", ON_PIECES_ONLY)
def test_the_others_pass_their_checks(name):
    assert isinstance(planned(name).recipe, Precise)


def test_burgers_equation_gives_the_values_of_cole_and_hopf():
    solution = solve("burgers", tolerance=1e-4, outputs={"steepest": None})
    found = [solution([x], t=t)[0] for x, t in [(0.5, 0.25), (0.005, 0.5), (-0.02, 1)]]
    assert found == pytest.approx([-0.80319842, -0.63741866, 0.70608168], abs=solution.metrics["error_estimate"])


def test_two_threads_give_what_one_does():
    one, two = (solve("four_holes", tolerance=1e-5, threads=count) for count in (1, 2))
    assert two([[0, 0], [0.45, 0.3]]) == pytest.approx(one([[0, 0], [0.45, 0.3]]), abs=1e-9)
    assert two.metrics["error_estimate"] == pytest.approx(one.metrics["error_estimate"], rel=1e-2)


def test_the_l_shape_gives_the_value_of_gopal_and_trefethen():
    assert solve("l_shape", tolerance=1e-5)([[0.99, 0.99]]) == pytest.approx([1.0267919261073], abs=4e-5)


def test_the_l_shape_has_the_modes_of_betcke_and_trefethen():
    found = solve("l_modes", tolerance=1e-5).eigenvalues
    assert found[:3] == pytest.approx([9.63972384402194, 15.197251926454308, 2 * torch.pi**2], rel=1e-5)


@pytest.mark.parametrize(
    ("name", "tolerance", "expected"),
    [
        ("cook", 1e-5, {"deflection": 23.967741}),
        ("clamped_plate", 1e-6, {"deflection": 0.001265319087}),
        ("nafems_t3", 1e-5, {"target": 36.603116}),
    ],
)
def test_systems_and_time_give_the_published_figures(name, tolerance, expected):
    outputs = solve(name, tolerance=tolerance).outputs
    assert {key: outputs[key] for key in expected} == pytest.approx(expected, rel=tolerance)


def test_the_thermal_bridge_gives_the_temperatures_of_iso_10211():
    found = solve("thermal_bridge", tolerance=1e-3)([[0, 0.0475], [0.5, 0.0475], [0, 0], [0.5, 0]])
    assert found == pytest.approx([7.1, 0.8, 16.8, 18.3], abs=0.1)


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("laplace_square", 100),
        ("laplace_oscillatory", 18_000),
        ("poisson_quad", 100),
        ("poisson_quad_ritz", 1290 * 12),
        ("nonlinear_poisson", 5046),
        ("parametric_quad", 5346 / 11),
        ("inverse_heat", 1791),
        ("eikonal_pentagon", 14_382),
    ],
)
def test_point_counts_are_the_papers(name, count):
    plan = planned(name)
    points = training_points(plan.problem.at(plan.problem.test_settings()[0]), plan.recipe)
    assert len(points) == pytest.approx(count, rel=0.05)
