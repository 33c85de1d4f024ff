"""`tfi predict RUN --output FORMULA`."""

import csv
import sys
from argparse import Namespace
from math import isfinite
from typing import Any

from tfi_cli.answers.witnesses import Witnesses
from tfi_cli.config.outputs import read_output
from tfi_cli.errors import InputError
from tfi_cli.formula.fields import speaking_of, spoken
from tfi_cli.job.answers import Case, cases_of, readings_of, warnings_about
from tfi_cli.problem.statement import Setting
from tfi_cli.progress import Solved


def print_output(model: Solved, result: dict[str, Any], arguments: Namespace, setting: Setting) -> int:
    """A CSV row for the mode or the values that are given, or else for each that a run reports. Returns the status."""
    if arguments.outside != "error":
        raise InputError("--outside applies to points, and not to a formula. Leave it out.")
    with speaking_of(spoken(model.problem.fields)):
        output = read_output(model.problem, "--output", arguments.output)
    cases = cases_of(model)
    if setting:
        model.problem.check_setting(setting)
        cases = [Case(setting, 0, setting)]
    elif arguments.mode:
        cases = [cases[arguments.mode - 1]]
    witnesses = Witnesses(model, result["metrics"].get("relative_estimate"))
    readings = readings_of({arguments.output: output}, cases, witnesses)
    located = any(reading.point for reading in readings.values())
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow([*cases[0].keys, "value", "error", *"xy"[: 2 * located]])
    for case, reading in zip(cases, readings.values(), strict=True):
        error = f"{reading.error:.1e}" if isfinite(reading.error) else "nan"
        writer.writerow([*case.keys.values(), reading.value, error, *(reading.point or ("nan", "nan"))[: 2 * located]])
    for warning in warnings_about(readings, witnesses):
        print(f"warning: {warning}", file=sys.stderr)
    return 0
