"""SOAP (Vyas and others, 2024): Adam in the eigenbases of Shampoo's two preconditioners of each matrix of weights."""

from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor

from tfi_cli.errors import Positive, Range
from tfi_cli.progress import State
from tfi_cli.training.adam import Adam
from tfi_cli.training.objective import Objective

BETAS, EPSILON = (0.98, 0.995), 1e-12  # long memories suit full batches, and losses get tiny
LONGEST = 2048  # side of a matrix that gets a basis


def _turned(matrix: Tensor, own: State, back: bool = False) -> Tensor:
    left, right = own.get("basis 0"), own.get("basis 1")
    matrix = matrix if left is None else (left if back else left.T) @ matrix
    return matrix if right is None else matrix @ (right.T if back else right)


def _follow(own: State, gradient: Tensor, renew: bool) -> None:
    """One step of power iteration keeps each basis near its preconditioner's, and its columns in their order."""
    for axis, own_side in enumerate((gradient, gradient.T)):
        if not 1 < len(own_side) <= LONGEST:
            continue
        if f"basis {axis}" not in own:
            own[f"moment {axis}"] = own_side @ own_side.T
            own[f"basis {axis}"] = torch.linalg.eigh(own[f"moment {axis}"].nan_to_num(0, 0, 0))[1].flip(1)
            continue
        moment = own[f"moment {axis}"].addmm_(own_side, own_side.T, beta=BETAS[1], alpha=1 - BETAS[1])
        if renew:
            images = moment @ own[f"basis {axis}"]
            order = (images * own[f"basis {axis}"]).sum(0).argsort(descending=True, stable=True)
            own["square"] = own["square"].index_select(axis, order)
            own[f"basis {axis}"] = torch.linalg.qr(images[:, order]).Q


@dataclass(frozen=True)
class SOAP(Adam):
    """The bases are renewed every `frequency` steps."""

    lr: Positive = 3e-3
    frequency: Annotated[int, Range(1)] = 4

    def step(self, objective: Objective, state: State, rate: float) -> None:
        first, second = (1 - beta ** state["steps"] for beta in BETAS)
        for i, weights in enumerate(parameter for parameter in objective.model.trainable() if parameter.numel()):
            assert weights.grad is not None
            gradient = weights.grad.view(len(weights) if weights.ndim > 1 else 1, -1) / objective.unit
            if (own := state.get(f"weights {i}")) is None:
                own = state[f"weights {i}"] = {"mean": torch.zeros_like(gradient), "square": torch.zeros_like(gradient)}
                _follow(own, gradient, renew=False)
                continue  # the gradient is an axis of its own basis, so Adam would see nothing but rounding beside it
            own["mean"].lerp_(gradient, 1 - BETAS[0])
            own["square"].lerp_(_turned(gradient, own).square(), 1 - BETAS[1])
            change = _turned(_turned(own["mean"], own) / (own["square"].sqrt() + EPSILON), own, back=True)
            weights.data.add_(change.view_as(weights), alpha=-rate * second**0.5 / first)
            _follow(own, gradient, state["steps"] % self.frequency == 0)
