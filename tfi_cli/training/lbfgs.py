"""L-BFGS in compact form."""

from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor

from tfi_cli.errors import Epochs, Range
from tfi_cli.progress import State
from tfi_cli.training.descent import QuasiNewton
from tfi_cli.training.line_search import Probe

MAX_HISTORY = 500_000_000  # pairs times weights: 8 GB


def forget(state: State, weights: Tensor, size: int) -> None:
    """Steps s and gradient changes y fill a ring of rows. `inverse` is that of the upper triangle of s_i . y_j."""
    state.update(s=weights.new_zeros(size, len(weights)), y=weights.new_zeros(size, len(weights)), pairs=0, gamma=1.0)
    state.update(inverse=weights.new_zeros(size, size), curvatures=weights.new_zeros(size))


def remember(state: State, s: Tensor, y: Tensor, step: float = 1.0) -> None:
    """`step` is the fraction of the proposed direction that s was."""
    curvature, yy, ss = torch.stack([s @ y, y @ y, s @ s]).tolist()
    if not curvature > 1e-12 * (yy * ss) ** 0.5:
        return
    slot, inverse = state["pairs"] % len(state["s"]), state["inverse"]
    inverse[slot] = 0  # the oldest pair's column holds only its diagonal entry
    state["s"][slot], state["y"][slot], state["curvatures"][slot] = s, y, curvature
    inverse[:, slot] = inverse @ (state["s"] @ y) / -curvature
    inverse[slot, slot] = 1 / curvature
    # gamma scales the directions that the history has not seen. The usual s.y / y.y is set by the stiffest ones, which
    # a long history already knows; up to |s| / |y| lets the search into the flat ones. Too much shortens every step,
    # so gamma follows the steps, and settles where they are about a third.
    gamma = min(max(state["gamma"] * (3 * step) ** 0.5, curvature / yy), (ss / yy) ** 0.5)
    state.update(pairs=state["pairs"] + 1, gamma=gamma)


def descent(state: State, gradient: Tensor) -> Tensor:
    """-H gradient (Byrd, Nocedal and Schnabel): each loop of the two-loop recursion is a product with `inverse`."""
    s, y, inverse, gamma = state["s"], state["y"], state["inverse"], state["gamma"]
    alpha = inverse @ (s @ gradient)
    reduced = torch.addmv(gradient, y.T, alpha, beta=gamma, alpha=-gamma)
    beta = inverse.T @ torch.addmv(state["curvatures"] * alpha, y, reduced, alpha=-1)
    return torch.addmv(reduced, s.T, beta, beta=-1, alpha=-1)


@dataclass(frozen=True)
class LBFGS(QuasiNewton):
    epochs: Epochs
    iterations: Annotated[int, Range(1, 10_000)] = 1
    history: Annotated[int, Range(1, 10_000)] = 400
    log_loss: bool | None = None

    def forget(self, state: State, weights: Tensor) -> None:
        forget(state, weights, self.history)

    def direction(self, state: State, gradient: Tensor) -> Tensor:
        return descent(state, gradient)

    def learn(self, state: State, direction: Tensor, start: Probe, found: Probe) -> None:
        remember(state, found.step * direction, found.gradient - start.gradient, found.step)

    def first_trial(self, state: State) -> float:
        """Twice the last step, within limits. A far shorter one may not change the loss by more than its rounding; the
        search then fails and the history is lost.
        """
        return float(min(max(2 * state["step"], 0.1), 1.0))
