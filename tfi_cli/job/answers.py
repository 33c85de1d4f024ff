"""What a run reports of its solution: outputs, the range of u, flows, and lines."""

from collections.abc import Iterator, Mapping, Sequence
from math import isfinite
from typing import Any, NamedTuple

import numpy as np
from sympy import Expr

from tfi_cli.answers.overview import flows, value_range
from tfi_cli.answers.profiles import profile
from tfi_cli.answers.reading import Reading
from tfi_cli.answers.sampling import Field
from tfi_cli.answers.witnesses import Witnesses
from tfi_cli.formula.symbols import FIELDS
from tfi_cli.job.curves import report_curves
from tfi_cli.job.plan import Plan
from tfi_cli.job.recorder import Recorder
from tfi_cli.precise.families.family import Family
from tfi_cli.precise.sizes import Precise
from tfi_cli.problem.statement import Problem, Setting
from tfi_cli.progress import Outcome, Solved
from tfi_cli.runs.decimals import csv_lines
from tfi_cli.runs.export import columns_of
from tfi_cli.runs.folder import LINES

FAINT = 100.0  # times a field's error: a singular term below that does not make its range infinite


class Case(NamedTuple):
    """One member of a family, or one mode, counted from 0. `keys` tell it from the others."""

    setting: Setting
    mode: int
    keys: Setting

    @property
    def label(self) -> str:
        return ", ".join(f"{name}={value:.12g}" for name, value in self.keys.items())

    def name_of(self, output: str) -> str:
        return f"{output}[{self.label}]" if self.keys else output


def cases_of(model: Solved) -> list[Case]:
    """Every mode, or the ends and the middle of each range; with three or four parameters, the ends.

    In time, the end.
    """
    if model.problem.time:
        return [Case(model.problem.settings([1])[0], 0, {})]
    if len(model.eigenvalues) > 1:
        return [Case({}, mode, {"mode": mode + 1}) for mode in range(len(model.eigenvalues))]
    settings = model.problem.settings([0, 0.5, 1] if len(model.problem.parameters) < 3 else [0, 1])
    return [Case(setting, 0, setting) for setting in settings]


def readings_of(outputs: Mapping[str, Expr], cases: list[Case], witnesses: Witnesses) -> dict[str, Reading]:
    gauges = [witnesses.gauge(case.setting, case.mode) for case in cases] if outputs else []
    return {
        case.name_of(name): gauge.read(output)
        for name, output in outputs.items()
        for case, gauge in zip(cases, gauges, strict=True)
    }


def warnings_about(readings: Mapping[str, Reading], witnesses: Witnesses) -> Iterator[str]:
    for name, reading in readings.items():
        if reading.fault:
            yield f"The output {name} {reading.fault}."
    if any(not reading.fault and not isfinite(reading.error) for reading in readings.values()):
        yield "Some outputs have no error estimate, since no second solution was found to compare with."
    if readings and (repeated := witnesses.repeated_modes()):
        yield (
            f"The eigenvalue of mode {', '.join(map(str, repeated))} is repeated. Any mixture of such modes is a mode "
            "too, and may have other outputs."
        )


def _place(reading: Reading, problem: Problem) -> list[float]:
    return list(reading.point or ())[: len(problem.axes)]


def _range(field: Field, symbol: Expr, error: float) -> dict[str, Any]:
    ends = value_range(field, symbol, FAINT * error)
    return {"range": [end.value for end in ends], "range_points": [_place(end, field.member) for end in ends]}


def _overview(model: Solved, errors: Sequence[float]) -> dict[str, Any]:
    """A family is looked at in the middle of its ranges. A mode has neither a natural size nor a source."""
    if model.eigenvalues:
        return {}
    field = Field(model, setting := model.problem.settings([1 if model.problem.time else 0.5])[0], lifted=False)
    if isinstance(model, Family):  # its counts are odd, so it holds that member itself
        field = Field(model.members[len(model.members) // 2], {}, lifted=False)
    ranges = [
        _range(field, FIELDS[j].value, error) for j, error in enumerate(errors or [0.0] * len(model.problem.fields))
    ]
    overview = {"setting": setting, **ranges[0]}
    if len(ranges) > 1:
        overview["other_fields"] = dict(zip(model.problem.fields[1:], ranges[1:], strict=True))
    finite = list(filter(isfinite, ranges[0]["range"])) or [1.0]
    if (found := flows(field, 0.4 * finite[0] + 0.6 * finite[-1])) is None:
        return overview
    return overview | {
        "flows": {name: part.value for name, part in found.parts.items()},
        "flow_faults": {name: part.fault for name, part in found.parts.items() if part.fault},
        "flow_noise": found.noise,
        "revolved": model.problem.radius is not None,
        "source": found.source,
        "imbalance": found.imbalance,
    }


def _write_lines(plan: Plan, model: Solved, recorder: Recorder) -> None:
    if recorder.folder is None or not plan.problem.lines:
        return
    cases, drawn = cases_of(model), {}
    if plan.problem.time:
        cases = [Case(setting, 0, setting) for setting in model.problem.settings(np.linspace(0, 1, 6))]
    for name in plan.problem.lines:
        drawn[name] = own = {case.label: profile(Field(model, case.setting, case.mode), name) for case in cases}
        header = ",".join([*cases[0].keys, "distance", *columns_of(plan.problem, timed=False)])
        rows = [
            np.hstack([np.tile([*case.keys.values()], (len(block), 1)), block])
            for case in cases
            for block in own[case.label]
        ]
        recorder.add_file(f"{LINES}/{name}.csv", header + "\n" + "".join(map(csv_lines, rows)))
    if plan.settings.plots:
        from tfi_cli.runs.graphs import along_lines

        recorder.add_figure(LINES, along_lines(drawn, plan.problem.fields))


def report_answers(plan: Plan, model: Solved | None, outcome: Outcome, recorder: Recorder) -> dict[str, Any]:
    """The keys for result.json; without a model that stands they are empty. All else goes to the recorder."""
    readings: dict[str, Reading] = {}
    if model is not None:
        witnesses = Witnesses(model, outcome.relative)
        if isinstance(plan.recipe, Precise):
            witnesses.megabytes = plan.recipe.optimizer.max_megabytes
        readings = readings_of(plan.problem.outputs, cases_of(model), witnesses)
        recorder.warnings += warnings_about(readings, witnesses)
        _write_lines(plan, model, recorder)
        report_curves(plan, model, recorder)
    values = {name: reading.value for name, reading in readings.items()}
    errors = {name: reading.error for name, reading in readings.items()}
    for section, numbers in {"outputs": values, "output_errors": errors}.items() if readings else ():
        recorder.add_metrics(numbers, section)
    return {
        "outputs": values,
        "output_errors": errors,
        "output_points": {name: _place(reading, plan.problem) for name, reading in readings.items() if reading.point},
        "output_faults": {name: reading.fault for name, reading in readings.items() if reading.fault},
        "overview": {} if model is None else _overview(model, outcome.estimates),
    }
