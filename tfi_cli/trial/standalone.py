"""The trial function on a shape, for a user's own training loop."""

from dataclasses import replace
from typing import Any

from torch import Tensor, nn

from tfi_cli.ambient import plain_torch
from tfi_cli.errors import InputError
from tfi_cli.problem.statement import Problem
from tfi_cli.trial.functions import Transfinite, Trial
from tfi_cli.trial.inputs import Choice, Inputs
from tfi_cli.trial.model import Computed, interpolant

KIND = Transfinite(jumps=True)


class PolygonTrial(Trial):
    """u = g + N - L[N], from points (..., 2) to (...).

    Compiled formulas cannot be pickled, so a pickle holds the statement, and g is built again from that.
    """

    def __init__(self, problem: Problem, network: nn.Module, harmonic: Computed | None, inputs: Choice) -> None:
        super().__init__(interpolant(problem, KIND, harmonic=harmonic), network, inputs=inputs)
        self.problem, self.harmonic, self.choice = problem, harmonic, inputs

    def forward(self, points: Tensor) -> Tensor:
        if points.shape[-1:] != (2,):
            raise InputError(f"points has the shape {tuple(points.shape)}. Give (M, 2), as in [[0.5, 0.5]].")
        return super().forward(points.reshape(-1, 2)).reshape(points.shape[:-1])

    def __getstate__(self) -> dict[str, Any]:
        built = dict.fromkeys(["interpolant", "lifting", "polygon", "inputs"])
        return super().__getstate__() | built | {"problem": replace(self.problem)}  # a copy has no cached parts

    @plain_torch()
    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.interpolant = g = interpolant(self.problem, KIND, harmonic=state.get("harmonic"))
        self.lifting, self.polygon = g.lifting, g.lifting.polygon
        self.inputs = Inputs.of(self.polygon, state.get("choice", "all"))
