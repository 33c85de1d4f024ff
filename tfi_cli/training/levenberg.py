"""Levenberg-Marquardt on all weights, with geodesic acceleration (Transtrum and Sethna, 2012)."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import torch

from tfi_cli.errors import Epochs, NonNegative, Range
from tfi_cli.progress import State
from tfi_cli.training.objective import Objective
from tfi_cli.training.phase import Epoch

MAX_WEIGHTS = 10_000  # whose Gramian takes 0.8 GB
PROBE = 0.1  # the fraction of a step over which the residuals' second derivative is measured


@dataclass(frozen=True)
class GaussNewton:
    """An epoch is one Jacobian, and as many dampings as it takes to lower the loss.

    First, `add_points` collocation points are added where the residual is largest.
    """

    epochs: Epochs
    viscosity: NonNegative = 0.0
    add_points: Annotated[int, Range(0, 10_000)] = 0
    stride: ClassVar[int] = 4

    def epoch(self, objective: Objective, state: State, generator: torch.Generator) -> Epoch:
        weights = objective.weights
        origin, residuals, gramian = weights.clone(), objective.residuals(), objective.gramian()
        loss, gradient = residuals @ residuals, objective.pullback(residuals)
        # The network's weights are damped alike; an unknown has units of its own, and is damped by its own column,
        # and while the loss is high, by enough to keep it from leaping to the other sign.
        metric, count = gramian.diagonal().clone(), len(weights) - len(objective.unknowns)
        metric[:count] = metric[:count].mean()
        sizes = torch.where(objective.unknowns == 0, torch.inf, objective.unknowns)
        metric[count:] = torch.maximum(metric[count:], 100 * loss / sizes**2)
        metric[metric == 0] = 1

        def residuals_at(step: torch.Tensor) -> torch.Tensor:
            torch.add(origin, step, out=weights)
            return objective.residuals()

        damping = state.get("damping", 0.1)
        while damping < 1e10 and loss.isfinite():
            factor, failed = torch.linalg.cholesky_ex(gramian + torch.diag(damping * metric))
            if not failed:
                velocity = -torch.cholesky_solve(gradient[:, None], factor)[:, 0]
                bend = (residuals_at(PROBE * velocity) - 2 * residuals + residuals_at(-PROBE * velocity)) / PROBE**2
                weights.copy_(origin)
                acceleration = -torch.cholesky_solve(objective.pullback(bend)[:, None], factor)[:, 0]
                modest = (acceleration**2 @ metric) < (velocity**2 @ metric)
                new = residuals_at(velocity + acceleration / 2 if modest else velocity)
                if new @ new < loss:
                    state["damping"] = max(damping / 4, 1e-16)
                    return Epoch(new @ new, weights)
            damping *= 3
        weights.copy_(origin)
        return Epoch(loss, weights, stop="no step lowers the loss")
