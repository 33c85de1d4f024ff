"""The self-scaled Broyden method of Al-Baali, as Urban, Stefanou and Pons (2025) use it for such networks."""

from dataclasses import dataclass
from math import sqrt
from typing import Annotated

import torch
from torch import Tensor

from tfi_cli.errors import Epochs, Range
from tfi_cli.progress import State
from tfi_cli.training.descent import QuasiNewton
from tfi_cli.training.line_search import Probe

MAX_WEIGHTS = 15_000  # whose inverse Hessian takes 1.8 GB
WAITING = 16  # updates


def _scalings(b: float, h: float, count: int) -> tuple[float, float]:
    """tau, which divides the inverse Hessian, and the weight of its Broyden term."""
    a = max(b * h - 1, 1e-15)
    rho = min(1.0, h / (1 + a + sqrt(a * (1 + a))))  # h (1 - sqrt(a / (1 + a))), without the cancellation
    theta = max((rho - 1) / a, min(1 / rho, (1 - b) / b))
    sigma = max(1 + a * theta, 1e-300)
    root, shrink = sigma ** (1 / (1 - max(count, 2))), min(1.0, 1 / b)
    tau = min(root * shrink, sigma) if theta <= 0 else shrink * min(root, 1 / theta)
    return tau, (1 - theta) / sigma


@dataclass(frozen=True)
class Broyden(QuasiNewton):
    """It keeps a dense inverse Hessian, and rescales it at every step.

    That is `scale` (`inverse` + vectors^T diag(`factors`) vectors). Updates wait among the vectors until there are
    many, and the next direction follows from the last, so that a step reads the matrix only once.
    """

    epochs: Epochs
    iterations: Annotated[int, Range(1, 10_000)] = 1
    log_loss: bool | None = False

    def forget(self, state: State, weights: Tensor) -> None:
        count = len(weights)
        state.update(inverse=torch.eye(count, dtype=weights.dtype, device=weights.device), scale=1.0, pairs=0)
        state.update(
            vectors=weights.new_zeros(3 * WAITING, count), factors=weights.new_zeros(3 * WAITING), direction=None
        )

    def _times(self, state: State, vector: Tensor) -> Tensor:
        used = 3 * (state["pairs"] % WAITING)
        vectors, scale = state["vectors"][:used], state["scale"]
        return torch.addmv(state["factors"][:used] * (vectors @ vector) @ vectors, state["inverse"], vector).mul_(scale)

    def direction(self, state: State, gradient: Tensor) -> Tensor:
        known = state["direction"] is not None and torch.equal(state["direction"][1], gradient)
        return state["direction"][0] if known else self._times(state, -gradient)

    def first_trial(self, state: State) -> float:
        """The rescaling keeps good steps near a half, so a whole one would mostly be wasted."""
        return float(min(max(1.5 * state["step"], 0.05), 1.0))

    def learn(self, state: State, direction: Tensor, start: Probe, found: Probe) -> None:
        s, y, before = found.step * direction, found.gradient - start.gradient, self._times(state, found.gradient)
        hy = before + direction
        ys, yhy = torch.stack([y @ s, y @ hy]).tolist()
        if not (ys > 0 and yhy > 0):
            return
        tau, weight = _scalings(-(found.step**2) * start.slope / ys, yhy / ys, len(s))
        if not state["pairs"]:  # the identity has no scale of its own
            tau = yhy / ys
        vectors = torch.stack([hy, s / ys - hy / yhy, s])
        factors = s.new_tensor([-1 / yhy / tau, weight * yhy / tau, 1 / ys])
        rows = slice(first := 3 * (state["pairs"] % WAITING), first + 3)
        state["direction"] = torch.stack(
            [-before / tau - factors * (vectors @ found.gradient) @ vectors, found.gradient]
        )
        state.update(scale=state["scale"] / tau, pairs=state["pairs"] + 1)
        state["vectors"][rows], state["factors"][rows] = vectors, factors / state["scale"]
        if state["pairs"] % WAITING == 0:
            scale, state["scale"] = state["scale"], 1.0
            state["inverse"].addmm_(state["vectors"].T * state["factors"], state["vectors"], beta=scale, alpha=scale)
