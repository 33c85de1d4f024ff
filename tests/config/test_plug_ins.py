import sys

import pytest
import torch
from catalogue import epochs

from tfi_cli import MLP, InputError, solve
from tfi_cli.training.phase import Epoch


class Doubled(MLP):
    """A subclass with its own `forward` must not be taken down the fast path."""

    def forward(self, inputs):
        return 2 * super().forward(inputs)


class Scatter:
    def __init__(self, count: int):
        self.count = count

    def __call__(self, polygon, rng):
        return polygon.centre + rng.uniform(-0.5, 0.5, (self.count, 2))


class Descent:
    def __init__(self, epochs: int, rate: float):
        self.epochs, self.rate = epochs, rate

    def epoch(self, objective, state, generator):
        loss, before = objective(), objective.weights.clone()
        objective.weights -= self.rate * objective.gradient
        return Epoch(loss, before, self.rate)


@pytest.fixture(autouse=True)
def importable(monkeypatch):
    monkeypatch.setitem(sys.modules, "mine", sys.modules[__name__])


def test_own_network_and_sampler():
    keys = {"network": {"_target_": "mine.Doubled", "width": 8}, "sampler": {"_target_": "mine.Scatter", "count": 60}}
    metrics = solve("laplace_square", **keys, optimizer=epochs(0, 60)).metrics
    assert metrics["max_abs_error"] < 1e-2 and metrics["boundary_error"] < 1e-14


@pytest.mark.parametrize(
    "optimizer",
    [{"_target_": "mine.Descent", "rate": 0.02}, {"_target_": torch.optim.SGD, "lr": 0.02}],
    ids=["phase", "torch"],
)
def test_own_optimizer(optimizer):
    def loss(count):
        return solve("laplace_square", optimizer=optimizer | {"epochs": count}, tolerance=1).metrics["loss"]

    assert loss(20) < 0.9 * loss(1)


def test_a_users_signature_is_its_schema():
    with pytest.raises(InputError, match=r"sampler.cuont is not a key of Scatter. Did you mean count"):
        solve("laplace_square", sampler={"_target_": "mine.Scatter", "cuont": 60})
