"""A deep network on the rectangle of x and t, seen as a solution in time."""

from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from tfi_cli.geometry.partition import Partition
from tfi_cli.jet import Jet, Order
from tfi_cli.problem.statement import Problem, Setting
from tfi_cli.problem.unrolled import as_trained, height_at
from tfi_cli.progress import Solved


@dataclass(frozen=True, eq=False)
class Unrolled:
    problem: Problem
    model: Solved
    eigenvalues: list[float] = field(default_factory=list)

    def jet(self, points: Tensor, order: Order, setting: Setting, mode: int = 0, field: int = 0) -> Jet:
        places = torch.stack(
            [points[:, 0], torch.full_like(points[:, 0], float(height_at(self.problem, setting["t"])))], dim=1
        )
        jets = self.model.jet(places, order if order <= Order.GRADIENT else Order.HESSIAN, {}, mode, field).data
        return Jet(torch.cat([jets, torch.zeros_like(jets[:1])])[[0, 1, -1, 4, 4, -1][:order]])

    def pieces(self, setting: Setting) -> Partition:
        return self.problem.at(setting).cells.partition

    def unknown_values(self) -> dict[str, float]:
        return self.model.unknown_values()

    def export(self) -> dict[str, Any]:
        return self.model.export()


def as_stated(problem: Problem, model: Solved) -> Solved:
    """The inverse of `as_trained`."""
    return model if as_trained(problem) is problem else Unrolled(problem, model)
