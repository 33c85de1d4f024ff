"""The figure of a fit."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tfi_cli.problem.observations import Observations
from tfi_cli.runs.figures import png

FEW_ROWS = 200  # that can still be drawn one by one


def measured_against_fitted(data: Observations, fitted: np.ndarray, strays: list[int], field: str) -> bytes:
    """Beside it, the misfit of each row. Bars are sigma, and `strays` are ringed and numbered."""
    figure, rows, used = Figure((8.4, 3.9), layout="constrained"), np.arange(len(fitted)) + 1, data.shares > 0
    left: Any = figure.add_subplot(121, xlabel=f"fitted {field}", ylabel=f"measured {field}")
    right: Any = figure.add_subplot(122, xlabel="row", ylabel="fitted - measured")
    ends = [min(fitted.min(), data.values.min()), max(fitted.max(), data.values.max())]
    left.plot(ends, ends, color="0.5", linewidth=0.8)
    right.axhline(0, color="0.5", linewidth=0.8)
    right.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    few = len(rows) <= FEW_ROWS
    bars = data.sigma[used] if few and data.sigma is not None else None
    for axes, x, y in [(left, fitted, data.values), (right, rows, fitted - data.values)]:
        axes.errorbar(x[used], y[used], bars, fmt="o", markersize=4 if few else 1.5, elinewidth=0.8)
        axes.plot(x[~used], y[~used], "x", color="0.5", label="weight 0")
        axes.plot(x[strays], y[strays], "o", color="C3", fillstyle="none", markersize=10)
        for row in strays:
            axes.annotate(f"row {row + 1}", (x[row], y[row]), (8, -3), textcoords="offset points", color="C3")
        axes.grid(alpha=0.3)
    if not used.all():
        left.legend(frameon=False)
    return png(figure)
