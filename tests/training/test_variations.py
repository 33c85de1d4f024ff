"""What a researcher varies: networks, optimizers, points, units, and the length of a run."""

from pathlib import Path

import numpy as np
import pytest
import torch
from catalogue import PENTAGON, SQUARE, epochs, plan, problem
from torch import nn

import tfi_cli
from tfi_cli.geometry.polygon import Polygon
from tfi_cli.geometry.samplers import LatinHypercube, sample
from tfi_cli.job.solvers import train, training_points
from tfi_cli.progress import Observer
from tfi_cli.training.diagnosis import faults_of

SMALL = ["experiment=laplace_square", "network.width=6", "sampler.points=36", "plots=false", "tolerance=0.9"]


@pytest.mark.parametrize(
    "keys",
    [
        *({"network": {"activation": name, "widths": [5, 3, 4]}} for name in ("sin", "silu", "gelu", "softplus")),
        {"network": {"fourier": 3, "fourier_scale": 0.3, "width": 4}, "trial": {"inputs": "xy"}},
    ],
)
def test_the_fast_path_agrees_with_autograd(keys):
    made = plan(problem(PENTAGON, "x*y", "u_xx + u_xy + 2*u_yy + u_x = 1"), sampler={"points": 30}, **keys)
    fast, literal = (made.recipe.objective(made.problem, fast) for fast in (True, False))
    fast.resolve_traces()
    assert fast.fast and float(fast()) == pytest.approx(float(literal()), rel=1e-10)
    assert torch.allclose(fast.gradient, literal.gradient, 1e-8, 1e-10 * float(fast.gradient.abs().max()))


def trained(optimizer, count, **keys):
    made = plan({"experiment": "laplace_square", "defaults": []}, optimizer=optimizer)
    made = plan(made.config | {"optimizer": made.config["optimizer"] | {"epochs": count} | keys})
    return train(made.problem, made.recipe, Observer()).loss


def test_the_newer_optimizers_beat_the_older():
    assert trained("soap", 1500, lr=1e-2, decay=0.997) < trained("adam", 1500, lr=1e-2, decay=0.997) / 3
    assert trained("broyden", 300) < trained("lbfgs", 300) / 3


@pytest.mark.parametrize("loss", ["collocation", "ritz"])
def test_training_does_not_depend_on_units(loss):
    def solved(length, k):
        edges = [0, f"-{k}*u_n = {k / length}*u", 0, 0, 0]
        config = problem(np.multiply(PENTAGON, length), edges, f"-div({k}*grad(u)) = 1", pde={"loss": loss})
        made = plan(
            config | {"sampler": {"points": 150}, "trial": {"corners": True}}, sampler="gauss", optimizer=epochs(15, 10)
        )
        model = train(made.problem, made.recipe, Observer()).model
        return float(model.jet(length * torch.tensor([[0.4, 0.3]]).double(), 1, {}).value) * k / length**2

    assert solved(1e-3, 400) == pytest.approx(solved(1, 1), rel=1e-6)


def test_the_points_follow_the_network_except_in_the_papers_examples(tfi):
    counts = [
        len(training_points((made := plan(problem(), network={"width": w})).problem, made.recipe)) for w in (20, 40)
    ]
    assert counts == pytest.approx([2 * 541, 2 * 1881], rel=0.05)
    assert "points: 100" in tfi("run", "experiment=laplace_square", "preset=paper", "--cfg", "job").out


def test_overfitting_is_named():
    with pytest.raises(tfi_cli.SolveError, match="overfitted its points"):
        tfi_cli.solve("torsion_pentagon", preset="paper", sampler={"points": 12}, optimizer=epochs(0, 150))


@pytest.mark.parametrize(
    ("layer", "words"),
    [(nn.ReLU(), "no second derivative"), (nn.BatchNorm1d(8), "mixes the points"), (nn.Tanh(), None)],
)
def test_a_network_that_cannot_work_is_named(layer, words):
    found = list(faults_of(nn.Sequential(nn.Linear(4, 8), layer, nn.Linear(8, 1)).double(), 4, True))
    assert [words in text for text in found] == ([True] if words else [])


def test_a_latin_hypercube_has_one_point_in_each_ring():
    points = sample(LatinHypercube(40, 0), Polygon(np.array(SQUARE, float)), 3).points
    assert sorted((40 * np.abs(2 * points - 1).max(axis=1) ** 2).astype(int)) == list(range(40))


def losses(folder):
    return [line.split(",")[:3] for line in Path(folder, "history.csv").read_text().splitlines()]


@pytest.mark.parametrize(
    ("words", "key"),
    [
        (["optimizer=adam_broyden", "optimizer.adam.epochs=7"], "optimizer.broyden.epochs"),
        (["optimizer=soap", "sampler=lhs", "resampling.every=9"], "optimizer.epochs"),
        (["optimizer=lbfgs", "resampling.every=11", "resampling.by=residual", "log_every=7"], "optimizer.epochs"),
    ],
)
def test_an_extended_run_is_an_unbroken_one(tfi, words, key):
    common = [*SMALL[:-1], "reference.method=none", *words]
    tfi("run", *common, f"{key}=70", "output_dir=whole", status=None)
    tfi("run", *common, f"{key}=23", "output_dir=run", status=None)
    reply = tfi("resume", "run", f"{key}=70", status=None)
    assert losses("run") == losses("whole")
    assert reply.result()["metrics"] == reply.result("whole")["metrics"]


def test_what_would_be_another_run_is_refused_and_may_start_from_this_one(tfi):
    budget = ["optimizer.adam.epochs=5", "optimizer.lbfgs.epochs=40"]
    before = tfi("run", *SMALL, *budget, "output_dir=run").result()
    for word in ("network.width=7", "optimizer.adam.epochs=9", "optimizer.lbfgs.history=3"):
        assert "init_from" in tfi("resume", "run", word, status=2).err
    assert "fewer than the 40" in tfi("resume", "run", "optimizer.lbfgs.epochs=8", status=2).err
    assert "init_from: that run's" in tfi("run", *SMALL, "network.depth=3", "init_from=run", status=2).err
    warm = tfi("run", *SMALL, "optimizer=adam", "optimizer.epochs=1", "init_from=run", "output_dir=warm")
    assert warm.result() == before
    assert float(losses("warm")[1][2]) == pytest.approx(before["metrics"]["loss"], rel=1e-6)
    tfi("report", "run")
    assert "The error against seconds" in Path("run/report.html").read_text()


def test_a_precise_run_goes_on_to_a_finer_tolerance(tfi):
    coarse = tfi(
        "run", "experiment=torsion_pentagon", "network.radius=9", "tolerance=1e-2", "plots=false", "output_dir=run"
    ).result()
    fine = tfi("resume", "run", f"tolerance={coarse['metrics']['relative_estimate'] / 5}").result()
    assert fine["status"] == "converged" and fine["metrics"]["error_estimate"] < coarse["metrics"]["error_estimate"] / 4
