"""DeepXDE on torch: the hand-made hard constraint, 1,000 Adam steps, then L-BFGS to the end of the budget."""

import os
import time

os.environ["DDE_BACKEND"] = "pytorch"

import deepxde as dde
import torch

from benchmarks.peers.curve import Curve
from benchmarks.peers.problems import CASES, SQUARE, Case

# The paper's networks; points cut to what lets L-BFGS get going within the budget.
SIZES = {
    "laplace_square": ([20] * 2, 400),
    "laplace_oscillatory": ([40] * 3, 2000),
    "nonlinear_poisson": ([30] * 2, 1000),
    "torsion_pentagon": ([20] * 2, 600),
}


def build(case: Case, hidden: list[int], points: int) -> dde.Model:
    dde.config.set_default_float("float64")
    dde.config.set_random_seed(0)

    def residual(p: torch.Tensor, u: torch.Tensor) -> torch.Tensor:
        laplacian = dde.grad.hessian(u, p, i=0, j=0) + dde.grad.hessian(u, p, i=1, j=1)
        return laplacian + case.source(torch, p[:, :1], p[:, 1:]) - (torch.exp(u) if case.nonlinear else 0)

    shape = dde.geometry.Rectangle([0, 0], [1, 1]) if case.vertices == SQUARE else dde.geometry.Polygon(case.vertices)
    network = dde.nn.FNN([2, *hidden, 1], "tanh", "Glorot normal")
    network.apply_feature_transform(lambda p: 2 * p - 1)
    if case.bubble is None:
        rim = dde.icbc.DirichletBC(shape, lambda p: 0, lambda _, on_boundary: on_boundary)
        return dde.Model(dde.data.PDE(shape, residual, [rim], num_domain=points, num_boundary=200), network)
    network.apply_output_transform(
        lambda p, n: case.lift(torch, p[:, :1], p[:, 1:]) + case.bubble(torch, p[:, :1], p[:, 1:]) * n
    )
    return dde.Model(dde.data.PDE(shape, residual, [], num_domain=points), network)


def step_seconds(hidden: list[int], points: int) -> float:
    """The best time of one Adam step on laplace_square, without DeepXDE's logging."""
    model = build(CASES["laplace_square"], hidden, points)
    model.compile("adam", lr=1e-3, verbose=0)
    batch, times = model.data.train_next_batch(), []
    for _ in range(3 + 10_000 // points):
        started = time.perf_counter()
        model._train_step(*batch)
        times.append(time.perf_counter() - started)
    return min(times)


def run(name: str, curve: Curve) -> None:
    class Measurer(dde.callbacks.Callback):
        def on_epoch_end(self) -> None:
            curve.tick(self.model.predict)

    step_seconds([5], 5000)  # finishes torch's lazy imports
    curve.restart()
    model, weights = build(CASES[name], *SIZES[name]), [1] if CASES[name].bubble else [1, 100]
    model.compile("adam", lr=3e-3, loss_weights=weights, verbose=0)
    model.train(iterations=1000, callbacks=[Measurer()], verbose=0)
    dde.optimizers.set_LBFGS_options(maxcor=100, ftol=0, gtol=0, maxiter=10**6)
    dde.optimizers.LBFGS_options.update(iter_per_step=100, fun_per_step=125)
    # torch's L-BFGS drops updates whose curvature is below 1e-10; scaling the loss keeps it going.
    model.compile("L-BFGS", loss_weights=[1e8 * weight for weight in weights], verbose=0)
    model.train(callbacks=[Measurer()], verbose=0)
    curve.measure(model.predict)
