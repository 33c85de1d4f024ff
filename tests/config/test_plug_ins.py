import sys

import pytest
import torch
from catalogue import epochs, plan, problem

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


def layers(inputs, width):
    return torch.nn.Sequential(torch.nn.Linear(inputs, width), torch.nn.Tanh(), torch.nn.Linear(width, 1))


def only_width(width=20):
    return layers(4, width)


def only_hidden(hidden):
    return layers(4, hidden)


def of_x_and_y(inputs):
    return layers(2, 5)


def no_arguments():
    return layers(4, 5)


def oddly_named(size=2, width=5):
    return layers(size, width)


def for_squares(ignored):
    return layers(4, 5)


@pytest.mark.parametrize(
    ("name", "keys", "said"),
    [
        ("only_width", {}, "its width would get the number of inputs, 4"),
        ("only_width", {"width": 8}, "its width would get the number of inputs, not network.width"),
        ("only_hidden", {}, "its hidden would get the number of inputs"),
        ("no_arguments", {}, "takes no positional argument"),
        ("of_x_and_y", {}, "not x and y, but the coordinates.*4 here"),
        ("of_x_and_y", {"inputs": 2}, "network.inputs: the polygon sets"),
    ],
)
def test_a_network_must_take_the_number_of_inputs_first(name, keys, said):
    with pytest.raises(InputError, match=said):
        plan(problem(network={"_target_": f"mine.{name}", **keys}))


@pytest.mark.parametrize("name", ["oddly_named", "for_squares"])
def test_the_number_of_inputs_may_have_any_name(name):
    assert plan(problem(network={"_target_": f"mine.{name}"})).recipe.network(4)[0].weight.shape == (5, 4)
