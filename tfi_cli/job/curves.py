"""Outputs against time."""

import numpy as np

from tfi_cli.answers.outputs import Gauge
from tfi_cli.answers.sampling import Field
from tfi_cli.job.plan import Plan
from tfi_cli.job.recorder import Recorder
from tfi_cli.precise.stepping.evolution import Evolution
from tfi_cli.progress import Solved
from tfi_cli.runs.decimals import csv_lines
from tfi_cli.runs.folder import CURVES

ENOUGH, QUADRATURE = 60, 1e-8  # times for a smooth curve; and the tolerance of an integral


def curve_times(model: Solved) -> np.ndarray:
    """A few in each step, since the steps are short wherever something happens."""
    if not isinstance(model, Evolution):
        return np.linspace(*model.problem.parameters["t"], ENOUGH + 1)
    steps = len(model.times) - 1
    return np.interp(np.linspace(0, steps, steps * max(2, ENOUGH // steps) + 1), np.arange(steps + 1), model.times)


def report_curves(plan: Plan, model: Solved, recorder: Recorder) -> None:
    if not (plan.problem.time and plan.problem.outputs and recorder.events):
        return
    rows, outputs = [], plan.problem.outputs
    for step, t in enumerate(curve_times(model).tolist()):
        gauge = Gauge([Field(model, {"t": t}, lifted=False)], tolerance=QUADRATURE)
        rows.append({"t": t} | {name: gauge.read(output).value for name, output in outputs.items()})
        recorder.events.scalars({f"in_time/{name}": value for name, value in rows[-1].items()}, step)
    table = np.array([list(row.values()) for row in rows])
    recorder.add_file(CURVES, ",".join(rows[0]) + "\n" + csv_lines(table))
    if plan.settings.plots:
        from tfi_cli.runs.graphs import against

        recorder.add_figure(
            "outputs",
            against("t", {name: {"": (table[:, 0], own)} for name, own in zip(outputs, table.T[1:], strict=True)}),
        )
