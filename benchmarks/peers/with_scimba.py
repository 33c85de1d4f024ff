"""scimba: the energy natural gradient, with the same hand-made hard constraint."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from scimba_torch.approximation_space.nn_space import NNxSpace
from scimba_torch.domain.meshless_domain.domain_2d import Polygon2D, Square2D
from scimba_torch.integration.monte_carlo import DomainSampler, TensorizedSampler
from scimba_torch.integration.monte_carlo_parameters import UniformParametricSampler
from scimba_torch.neural_nets.coordinates_based_nets.mlp import GenericMLP
from scimba_torch.numerical_solvers.elliptic_pde.pinns import NaturalGradientPinnsElliptic
from scimba_torch.physical_models.elliptic_pde.laplacians import Laplacian2DDirichletStrongForm
from scimba_torch.utils.scimba_tensors import LabelTensor

from benchmarks.peers.curve import Curve
from benchmarks.peers.problems import CASES, SQUARE, Case

# Hidden layers, points, and the first regularisation of the Gram matrix.
SIZES = {
    "laplace_square": ([16] * 2, 900, 1e-6),
    "laplace_oscillatory": ([24] * 2, 3000, 1e-2),
    "nonlinear_poisson": ([24] * 2, 2000, 1e-2),
    "torsion_pentagon": ([16] * 2, 1500, 1e-6),
}


def build(
    case: Case, hidden: list[int], damping: float, after_epoch: Callable[[Callable], None]
) -> NaturalGradientPinnsElliptic:
    class Equation(Laplacian2DDirichletStrongForm):
        def operator(self, w: Any, x: Any, mu: Any) -> torch.Tensor:
            u = w.get_components()
            u_x, u_y = self.grad(u, x)
            (u_xx, _), (_, u_yy) = self.grad(u_x, x), self.grad(u_y, x)
            return -u_xx - u_yy + (u.exp() if case.nonlinear else 0)

        def functional_operator(self, func: Any, x: Any, mu: Any, theta: Any) -> torch.Tensor:
            hessian = torch.func.jacrev(torch.func.jacrev(func))(x, mu, theta)
            return -hessian[..., 0, 0] - hessian[..., 1, 1] + (func(x, mu, theta).exp() if case.nonlinear else 0)

    def constrain(n: torch.Tensor, x: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
        return case.lift(torch, x, y) + case.bubble(torch, x, y) * n if case.bubble else n

    def predict(points: np.ndarray) -> np.ndarray:
        return (
            space.evaluate(LabelTensor(torch.tensor(points)), LabelTensor(torch.zeros(len(points), 0)))
            .w.detach()
            .numpy()
        )

    torch.manual_seed(0)
    square = case.vertices == SQUARE
    domain = (
        Square2D([(0.0, 1.0)] * 2, is_main_domain=True)
        if square
        else Polygon2D(case.vertices, 0.0, is_main_domain=True)
    )
    sampler = TensorizedSampler([DomainSampler(domain), UniformParametricSampler([])])
    space = NNxSpace(
        1,
        0,
        GenericMLP,
        domain,
        sampler,
        layer_sizes=hidden,
        post_processing=lambda n, p, _: constrain(n, *p.get_components()),
    )
    return NaturalGradientPinnsElliptic(
        Equation(space, f=lambda p, _: case.source(torch, *p.get_components())),
        bc_type="strong" if case.bubble else "weak",
        bc_weight=100.0,
        functional_post_processing=lambda func, p, mu, theta: constrain(func(p, mu, theta), p[0], p[1]),
        adaptive_matrix_regularization=True,
        matrix_regularization=damping,
        default_lr=1e-6,  # the step when its line search fails
        create_quantities_for_loss=lambda _: after_epoch(predict),
    )


def run(name: str, curve: Curve) -> None:
    hidden, points, damping = SIZES[name]
    build(CASES[name], [4], 1.0, lambda _: None).solve(
        epochs=1, n_collocation=20, silent=True
    )  # finishes the lazy imports
    curve.restart()
    build(CASES[name], hidden, damping, curve.tick).solve(
        epochs=10**6, n_collocation=points, n_bc_collocation=500, silent=True
    )
