"""What a run reports of a fit: its part of result.json, its warnings, and each row's misfit."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tfi_cli.answers.pointwise import observed
from tfi_cli.job.plan import Plan
from tfi_cli.job.recorder import Recorder
from tfi_cli.problem.inference import Fit
from tfi_cli.problem.observations import Observations
from tfi_cli.problem.statement import Problem
from tfi_cli.progress import Outcome
from tfi_cli.runs.decimals import csv_lines
from tfi_cli.runs.folder import MISFITS
from tfi_cli.training.recipe import Deep


def _misfit_table(data: Observations, fitted: np.ndarray, problem: Problem) -> str:
    """Rows count as they do in messages. A parameter's name is an identifier, so no cell can be a formula."""
    columns = [*zip(problem.axes, data.points.T, strict=False), *data.settings.items()]
    columns += [("measured", data.values), ("fitted", fitted), ("misfit", fitted - data.values)]
    if data.sigma is not None:
        columns.append(("sigma", data.sigma))
    names, numbers = zip(*columns, strict=True)
    lines = csv_lines(np.column_stack(numbers)).splitlines()
    if data.fields is not None:  # the rows come once for each field
        names, lines = (
            (*names, "field"),
            [f"{line},{problem.fields[j]}" for line, j in zip(lines, data.fields, strict=True)],
        )
    count = len(lines) // (1 if data.fields is None else len(set(data.fields)))
    return "".join([f"row,{','.join(names)}\n", *(f"{i % count + 1},{line}\n" for i, line in enumerate(lines))])


def _doubts(fit: Fit) -> Iterator[str]:
    """About a fit that stands."""
    for name, value, free in zip(fit.problem.unknowns, fit.values, fit.free, strict=True):
        if not free:
            side = "min" if value == fit.problem.bounds[name][0] else "max"
            yield (
                f"{name} is held at its {side}, {value:g}, so it has no standard error, and those of other unknowns "
                "take it as known."
            )
    if fit.stated_noise is None and fit.spare_rows < 1:
        yield "With no row to spare, the noise is unknown. For standard errors, add rows or a column sigma."
    if fit.stated_noise is not None and fit.exceeds_sigma(fit.scatter, fit.spare_rows):
        yield (
            f"The misfits are {fit.scatter / fit.stated_noise:.3g} times as large as sigma says, so the standard "
            "errors are too small. Check sigma, the equation and the starting values."
        )


def _warnings(plan: Plan, outcome: Outcome, data: Observations, strays: dict[int, float]) -> Iterator[str]:
    for row, expected in strays.items():
        yield (
            f"{data.row(row)} is far out of line: it has {data.values[row]:.6g}, where the other rows suggest "
            f"{expected:.6g}. It is still in the fit. Correct it or remove it, and run again."
        )
    if data.weight is not None and not isinstance(plan.recipe, Deep):
        yield f"data.weight: {data.weight:g} matters only to deep networks. Here the equation is kept exact. Remove it."
    if not outcome.failed and outcome.fit is None:
        yield "The unknowns have no standard errors, as the precise recipe could not repeat this fit."
    elif not outcome.failed and outcome.fit is not None:
        yield from _doubts(outcome.fit)


def report_fit(plan: Plan, outcome: Outcome, recorder: Recorder) -> dict[str, Any]:
    """The keys for result.json. Warnings, the figure and the table of misfits go to the recorder."""
    data, model, fit = plan.problem.data, outcome.model, outcome.fit
    keys: dict[str, Any] = {"uncertainties": {}, "unknown_errors": {}, "correlations": []}
    if data is None or model is None or outcome.interrupted:
        return keys
    strays = {} if fit is None else fit.strays()
    recorder.warnings += _warnings(plan, outcome, data, strays)
    if recorder.folder is not None and np.isfinite(fitted := observed(model)).all():
        recorder.add_file(MISFITS, _misfit_table(data, fitted, plan.problem))
        if plan.settings.plots:
            from tfi_cli.runs.misfits import measured_against_fitted

            recorder.add_figure(
                "fit", measured_against_fitted(data, fitted, list(strays), ", ".join(plan.problem.fields))
            )
    if fit is None or outcome.failed:
        return keys
    values = model.unknown_values()
    errors = fit.solver_errors + np.abs(fit.values - list(values.values()))  # a deep network's differ from its rival's
    return {
        "uncertainties": dict(zip(values, fit.standard_errors.tolist(), strict=True)),
        "unknown_errors": dict(zip(values, errors.tolist(), strict=True)),
        "correlations": [list(pair) for pair in fit.strong_correlations()],
    }
