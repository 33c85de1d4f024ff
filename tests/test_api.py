"""The Python interface inside other people's programs."""

import copy
import io
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
import torch
from catalogue import PENTAGON, SQUARE, TESTS, epochs, problem
from torch.func import functional_call, grad, jacrev, stack_module_state, vmap

import tfi_cli
from tfi_cli.jet import Order

RUNS = TESTS / "fixtures" / "format_1"
POINTS = np.array([[0.3, 0.4], [0.6, 0.2]])


@contextmanager
def default(setter, value, afterwards):
    setter(value)
    try:
        yield
    finally:
        setter(afterwards)


SETTINGS = {
    "inference_mode": torch.inference_mode,
    "no_grad": torch.no_grad,
    "autocast": lambda: torch.autocast("cpu"),
    "meta": lambda: torch.device("meta"),
    "default_meta": lambda: default(torch.set_default_device, "meta", None),
    "float64": lambda: default(torch.set_default_dtype, torch.float64, torch.float32),
    "bfloat16": lambda: default(torch.set_default_dtype, torch.bfloat16, torch.float32),
}


def torch_settings():
    modes = torch.is_grad_enabled(), torch.is_inference_mode_enabled(), torch.is_autocast_enabled("cpu")
    return *modes, torch.get_default_dtype(), torch.empty(0).device


def answers():
    """Without the estimate of a deep network, which a first-order equation lacks, the training takes no time."""
    deep = {"optimizer": epochs(2, 2), "sampler": {"points": 50}, "dtype": "float32"}
    solutions = [
        tfi_cli.solve("laplace_square", preset="precise", device="cpu", tolerance=1e-4),
        tfi_cli.solve(problem(SQUARE, "x*y", "u_x + u_y = x"), device="cpu", **deep),
        tfi_cli.load(RUNS / "deep"),
        tfi_cli.load(RUNS / "modes"),
    ]
    return np.stack([solution.gradient(POINTS) for solution in solutions])


@pytest.fixture(scope="module")
def plain_answers():
    return answers()


@pytest.mark.parametrize("name", SETTINGS)
def test_a_callers_torch_settings_change_nothing_and_are_kept(name, plain_answers):
    with SETTINGS[name]():
        before, found = torch_settings(), answers()
        with pytest.raises(tfi_cli.InputError):
            tfi_cli.solve("laplace_square", seed=-1)
        assert torch_settings() == before
    assert found == pytest.approx(plain_answers, abs=1e-9)
    assert found[0, 0] == pytest.approx([0.258205, 0.418], abs=1e-3)


def test_the_first_use_may_be_under_those_settings():
    script = (
        "import torch, tfi_cli\n"
        "torch.set_default_device('meta')\n"
        "with torch.inference_mode():\n"
        "    print(tfi_cli.solve('laplace_square', preset='precise', tolerance=1e-4).gradient([[0.3, 0.4]])[0, 1])"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert float(printed) == pytest.approx(0.418, abs=1e-3)


def test_a_tensor_on_mps_gets_float32():
    """A stand-in, since there is no such device here: it claims to be on MPS, and records what is sent there."""

    class OnMps(torch.Tensor):
        device = torch.device("mps")

    class Sending(torch.overrides.TorchFunctionMode):
        def __torch_function__(self, function, types, arguments=(), keywords=None):
            if function is torch.Tensor.to and arguments[-1] is OnMps.device:
                sent.append(arguments[0])
                return arguments[0]
            return function(*arguments, **keywords or {})

    solution, sent = tfi_cli.load(RUNS / "precise"), []
    with Sending():
        u = solution(torch.tensor(POINTS).float().as_subclass(OnMps))
    assert [tensor.dtype for tensor in sent] == [torch.float32]
    assert u.numpy() == pytest.approx(solution(POINTS), rel=1e-5)
    assert solution(torch.tensor(POINTS).float()).dtype == torch.float64


def bump(points):
    return points[:, 0] * (1 - points[:, 0])


BOUNDARIES = [0, [0, 0, "sin(pi*(2*y - 1))", 0, 0], [bump, 1, "u_n = 0", "where(y > 2, 1, y)", 0]]


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_trial_function_survives_saving_and_copying(boundary):
    u, points, file = tfi_cli.trial_function(tfi_cli.MLP(5), PENTAGON, boundary), torch.tensor(POINTS), io.BytesIO()
    torch.save(u, file)
    for twin in torch.load(io.BytesIO(file.getvalue()), weights_only=False), copy.deepcopy(u):
        assert twin(points).equal(u(points))
        with torch.no_grad():
            next(twin.parameters()).mul_(2)
        assert not twin(points).equal(u(points))


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_trial_function_survives_torch_func(boundary):
    twins = [tfi_cli.trial_function(tfi_cli.MLP(5), PENTAGON, boundary) for _ in range(2)]
    u, points = twins[0], torch.tensor(POINTS)
    jet = u.jet(points, Order.LAPLACIAN)
    torch.testing.assert_close(vmap(u)(points), jet.value)
    torch.testing.assert_close(vmap(u)(points[:, None])[:, 0], jet.value)
    torch.testing.assert_close(vmap(grad(u))(points), jet.gradient.T)
    torch.testing.assert_close(vmap(lambda x: jacrev(grad(u))(x).trace())(points), jet.laplacian)
    ensemble = vmap(lambda weights: functional_call(u, weights, (points,)))(stack_module_state(twins)[0])
    torch.testing.assert_close(ensemble, torch.stack([twin(points) for twin in twins]))
    with torch.inference_mode():
        torch.testing.assert_close(u.jet(points, Order.LAPLACIAN).data, jet.data)
    with pytest.raises(tfi_cli.InputError, match=r"shape \(2, 3\)"):
        u(torch.zeros(2, 3))


@pytest.mark.parametrize("name", ["inference_mode", "meta"])
def test_a_trial_function_made_under_those_settings_can_be_trained(name):
    network, points = tfi_cli.MLP(5), torch.tensor(POINTS, requires_grad=True)
    with SETTINGS[name]():
        u = tfi_cli.trial_function(network, PENTAGON, BOUNDARIES[1])
    u(points).sum().backward()
    torch.testing.assert_close(points.grad, u.jet(points, Order.GRADIENT).gradient.T)
