"""`tfi predict`."""

import sys
from argparse import Namespace
from pathlib import Path

from tfi_cli.cli.output import print_output
from tfi_cli.config.documents import with_paths
from tfi_cli.config.units import differing_units
from tfi_cli.errors import InputError, brief
from tfi_cli.formula.parse import Parser
from tfi_cli.job.curves import curve_times
from tfi_cli.job.execute import reopen
from tfi_cli.job.predict import Predictor
from tfi_cli.problem.statement import Problem
from tfi_cli.runs.export import SUFFIXES, columns_of, export, export_series, print_csv, write_csv
from tfi_cli.runs.folder import RunFolder


def _setting(words: list[str]) -> dict[str, float]:
    setting = {}
    for word in words:
        name, equals, value = word.partition("=")
        if not equals or name.strip() in setting:
            raise InputError(f"--set: {brief(word)} is not allowed. Give each parameter once, as in --set p=0.5.")
        setting[name.strip()] = float(Parser(f"--set {name}", {}).formula(value))
    return setting


def _vector(problem: Problem) -> list[str] | None:
    """Its kind, and the names of its two fields."""
    vector = problem.vector
    return None if vector is None else [vector.kind, *(problem.fields[j] for j in vector.fields)]


def _on_grid(predictor: Predictor, arguments: Namespace, setting: dict[str, float], columns: list[str]) -> None:
    problem, size = predictor.model.problem, arguments.grid

    def write(own: dict[str, float], file: Path, overwrite: bool) -> None:
        export(predictor.on_grid(size, own), file, (size, problem.at(own).domain), overwrite, columns, _vector(problem))

    if not problem.time:
        problem.check_setting(setting)
    if not arguments.output:  # a grid has no faulty rows to wait for
        write_csv(predictor.on_grid(size, setting), sys.stdout, columns)
    elif (path := Path(arguments.output)).suffix.lower() == ".pvd" and problem.time and not setting:
        times = curve_times(predictor.model).tolist()
        export_series(path, times, arguments.overwrite, lambda t, file: write({"t": t}, file, True))
    else:
        write(setting, path, arguments.overwrite)


def main(arguments: Namespace) -> int:
    is_file = Path(arguments.output or "").suffix.lower() in SUFFIXES
    is_formula = bool(arguments.output) and not is_file and arguments.points is None and arguments.grid is None
    if not is_formula and (arguments.points is None) == (arguments.grid is None):
        raise InputError("Give either a file of points or --grid N, or else --output with a formula.")
    if arguments.overwrite and (is_formula or not arguments.output):
        raise InputError("--overwrite needs -o FILE. Add that, or leave it out.")
    model, result = reopen(folder := RunFolder.open(arguments.run), arguments.trust)
    if result["status"] in ("failed", "interrupted"):
        print(f"warning: this run's status is {result['status']}: {result['reason']}.", file=sys.stderr)
    setting = _setting(arguments.set)
    if is_formula:
        return print_output(model, result, arguments, setting)
    defined = model.problem.pointwise if Path(arguments.output or "").suffix.lower() in (".vtu", ".pvd") else {}
    predictor = Predictor(model, arguments.mode, arguments.outside == "nan", list(defined.values()))
    columns = [*columns_of(model.problem), *defined]
    if arguments.grid is not None:
        _on_grid(predictor, arguments, setting, columns)
        return 0
    for warning in differing_units(with_paths(folder.config(), folder.table), Path(arguments.points)):
        print(f"warning: {warning}", file=sys.stderr)
    blocks = predictor.from_file(Path(arguments.points), setting)
    if arguments.output:
        export(blocks, Path(arguments.output), None, arguments.overwrite, columns, _vector(model.problem))
    else:
        print_csv(blocks, sys.stdout, columns)
    return 0
