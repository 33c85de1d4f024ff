"""L-BFGS in compact form, with only relative tests, so that it keeps working at very small losses."""

from dataclasses import dataclass
from math import exp, inf, isfinite, log
from typing import Annotated

import torch
from torch import Tensor

from tfi_cli.errors import Epochs, Range
from tfi_cli.progress import State
from tfi_cli.training.line_search import Probe, strong_wolfe
from tfi_cli.training.objective import Objective
from tfi_cli.training.phase import Epoch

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


def first_trial(state: State, slope: float) -> float:
    """Twice the last step, within limits. A far shorter one may not change the loss by more than its rounding; the
    search then fails and the history is lost.
    """
    return min(max(2 * state["step"], 0.1), 1.0) if state["pairs"] else 0.1 / (-slope) ** 0.5


@dataclass(frozen=True)
class LBFGS:
    """An epoch is `iterations` line searches on all points. `log_loss` defaults to true for a sum of squares."""

    epochs: Epochs
    iterations: Annotated[int, Range(1, 10_000)] = 1
    history: Annotated[int, Range(1, 10_000)] = 400
    log_loss: bool | None = None

    def epoch(self, objective: Objective, state: State, generator: torch.Generator) -> Epoch:
        logarithm = objective.squares if self.log_loss is None else self.log_loss
        weights, stop = objective.weights, None

        def evaluate() -> tuple[float, Tensor]:
            loss = float(objective())
            if not logarithm or not isfinite(loss):
                return loss, objective.gradient.clone()
            return (log(loss), objective.gradient / loss) if loss > 0 else (-inf, torch.zeros_like(weights))

        def probe(step: float) -> Probe:
            torch.add(origin, direction, alpha=step, out=weights)
            value, gradient = evaluate()
            return Probe(step, value, float(gradient @ direction), gradient)

        if not state:
            forget(state, weights, self.history)
        if state.get("nodes") != objective.nodes:
            state["value"], state["gradient"] = evaluate()
            state["nodes"] = objective.nodes
        for _ in range(self.iterations):
            origin, direction = weights.clone(), descent(state, state["gradient"])
            found = start = Probe(0.0, state["value"], float(state["gradient"] @ direction), state["gradient"])
            if start.slope < 0:
                found = strong_wolfe(probe, start, first_trial(state, start.slope))
            if found is not start:
                torch.add(origin, direction, alpha=found.step, out=weights)
                remember(state, found.step * direction, found.gradient - start.gradient, found.step)
                state.update(step=found.step, value=found.value, gradient=found.gradient)
                continue
            weights.copy_(origin)
            if not state["pairs"]:
                stop = "no step lowers the loss"
                break
            forget(state, weights, self.history)
        return Epoch(weights.new_tensor(exp(state["value"]) if logarithm else state["value"]), weights, stop=stop)
