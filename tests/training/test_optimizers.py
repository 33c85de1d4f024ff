from math import exp, nan

import pytest
import torch
from catalogue import SQUARE, epochs, plan, problem

from tfi_cli import solve
from tfi_cli.progress import Observer
from tfi_cli.training import lbfgs
from tfi_cli.training.adam import Adam
from tfi_cli.training.line_search import Probe, strong_wolfe
from tfi_cli.training.phase import Epoch
from tfi_cli.training.trainer import Trainer

MANUFACTURED = problem(SQUARE, "exact", "lap(u) = lap(exact)", exact="exp(x)*cos(2*y)", preset="paper")


def objective():
    built = plan(MANUFACTURED)
    return built.recipe.objective(built.problem)


def test_adam_equals_torchs_with_decay():
    ours, theirs, state = objective(), objective(), {}
    reference = torch.optim.Adam(theirs.model.trainable(), lr=0.01)
    for step in range(10):
        assert Adam(10, lr=0.01, decay=0.9).epoch(ours, state, None).learning_rate == 0.01 * 0.9**step
        theirs()
        theirs.gradient.div_(theirs.unit)
        reference.step()
        reference.param_groups[0]["lr"] *= 0.9
    torch.testing.assert_close(ours.weights, theirs.weights, rtol=0, atol=1e-6)


def test_the_compact_form_equals_bfgs_updates_after_the_ring_has_wrapped():
    generator, state, pairs = torch.Generator().manual_seed(0), {}, []
    steps = torch.randn(9, 6, generator=generator, dtype=torch.float64)
    lbfgs.forget(state, steps[0], 3)
    for s in steps[1:]:
        pairs.append((s, s * torch.arange(1, 7)))
        lbfgs.remember(state, *pairs[-1])
    identity = torch.eye(6, dtype=torch.float64)
    inverse = state["gamma"] * identity
    for s, y in pairs[-3:]:
        project = identity - torch.outer(s, y) / (s @ y)
        inverse = project @ inverse @ project.T + torch.outer(s, s) / (s @ y)
    torch.testing.assert_close(lbfgs.descent(state, steps[0]), -inverse @ steps[0])


@pytest.mark.parametrize("unit", [1.0, 1e-10])
def test_lbfgs_keeps_its_history_after_a_very_short_first_step(unit):
    class Bowl:
        squares, nodes, draws = True, 0, 0
        weights, steepness = torch.full((4,), unit, dtype=torch.float64), torch.tensor([1, 10, 100, 1000]).double()

        def __call__(self):
            self.gradient = 2 * self.steepness * self.weights / unit**2
            return 1 + self.steepness @ (self.weights / unit) ** 2

    assert lbfgs.LBFGS(1, iterations=40).epoch(Bowl(), {}, None).loss < 1 + 1e-10


@pytest.mark.parametrize("first", [1e-6, 1.0, 1e6])
def test_the_line_search_meets_both_conditions_and_backs_off_from_nan(first):
    def probe(t):
        return Probe(t, exp(t) - 3 * t, exp(t) - 3, None) if t < 2 else Probe(t, nan, nan, None)

    found = strong_wolfe(probe, probe(0.0), first)
    assert found.value <= 1 - 2e-4 * found.step and abs(found.slope) <= 0.9 * 2


def test_a_nan_keeps_the_best_finite_state_and_says_when():
    class Saboteur:
        epochs = 10

        def epoch(self, objective, state, generator):
            objective.weights.fill_(nan)
            return Epoch(objective(), objective.weights)

    healthy = Trainer(objective(), [Adam(20)], 0, Observer()).run()
    broken = Trainer(objective(), [Adam(20), Saboteur()], 0, Observer()).run()
    assert broken.failed and "nan at epoch 21" in broken.reason
    assert broken.loss == pytest.approx(healthy.loss, rel=1e-12)


def test_a_short_paper_recipe_is_accurate_and_its_estimate_is_sharp():
    metrics = solve("laplace_square", optimizer=epochs(100, 700)).metrics
    assert metrics["max_abs_error"] < 3e-5 and metrics["boundary_error"] < 1e-14
    assert metrics["max_abs_error"] <= metrics["error_estimate"] < 3 * metrics["max_abs_error"]


def test_gauss_newton():
    solution = solve(
        MANUFACTURED, optimizer="gauss_newton", tolerance=1e-6, **{"optimizer.epochs": 60, "sampler.points": 300}
    )
    assert solution.status == "converged" and solution.metrics["max_abs_error"] < 1e-6


def test_one_seed_gives_one_result_and_leaves_torch_as_it_was():
    def loss(seed):
        keys = {"adam": {"epochs": 20, "batch_size": 300}, "lbfgs": {"epochs": 40}}
        return solve(MANUFACTURED, sampler="random", optimizer=keys, seed=seed).metrics["loss"]

    before = torch.get_rng_state(), torch.get_num_threads()
    assert loss(0) == loss(0) != loss(1)
    assert before[0].equal(torch.get_rng_state()) and before[1] == torch.get_num_threads()


def test_float32():
    switched = plan(problem(equation="-lap(u) + max(u, 0) = 1"), preset="paper", dtype="float32")
    assert switched.recipe.objective(switched.problem)().dtype == torch.float32
    assert solve(MANUFACTURED, dtype="float32", optimizer=epochs(50, 150)).metrics["max_abs_error"] < 2e-3


@pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA device")
@pytest.mark.parametrize("keys", [{"optimizer": epochs(50, 300)}, {"preset": "newton"}, {"preset": "precise"}], ids=str)
def test_cuda(keys):
    assert solve(MANUFACTURED, device="cuda", **keys).metrics["max_abs_error"] < 1e-3
