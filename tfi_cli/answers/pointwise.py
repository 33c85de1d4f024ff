"""Formulas in the fields of a solution, at given points."""

from collections.abc import Sequence

import numpy as np
import torch
from sympy import Expr
from torch import Tensor

from tfi_cli.formula.program import Program
from tfi_cli.formula.symbols import X, Y
from tfi_cli.jet import Order
from tfi_cli.problem.forms import channels_of, in_channels, orders_needed
from tfi_cli.problem.statement import Setting
from tfi_cli.progress import Solved


def stacked(model: Solved, points: Tensor, order: Order, setting: Setting, mode: int = 0) -> Tensor:
    """The jets (fields x channels, M) of the fields that have names."""
    return torch.cat([model.jet(points, order, setting, mode, j).data for j in range(len(model.problem.fields))])


@torch.no_grad()
def values_at(
    model: Solved, formulas: Sequence[Expr], points: np.ndarray, setting: Setting, mode: int = 0
) -> np.ndarray:
    """(len, M)."""
    numbers, sites = {**setting, **model.unknown_values()}, torch.tensor(points)
    own = [in_channels(formula.subs(numbers)) for formula in formulas]
    orders = orders_needed(*own)
    jets = [row for j, order in orders.items() for row in model.jet(sites, order, setting, mode, j).data]
    return torch.stack(Program(own, [X, Y, *channels_of(orders)])(*sites.T, *jets)).numpy()


def observed(model: Solved) -> np.ndarray:
    """What the solution has in place of each of the data."""
    data = model.problem.data
    assert data is not None
    found = np.empty(len(data.values))
    for setting, rows in data.groups():
        found[rows] = data.of_fields(
            stacked(model, torch.tensor(data.points[rows]), Order.VALUE, setting).numpy(), rows
        )
    return found
