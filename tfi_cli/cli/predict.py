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
    problem, setting = model.problem, _setting(arguments.set)
    suffix = Path(arguments.output or "").suffix.lower()
    defined = problem.pointwise if suffix in (".vtu", ".pvd") else {}
    predictor = Predictor(model, arguments.mode, arguments.outside == "nan", list(defined.values()))
    columns = [*columns_of(problem), *defined]
    if is_formula:
        return print_output(model, result, arguments, setting)
    vector = problem.vector and [problem.vector.kind, *(problem.fields[j] for j in problem.vector.fields)]
    if suffix == ".pvd" and problem.time and arguments.grid is not None and not setting:

        def write_at(t: float, file: Path) -> None:
            export(
                predictor.on_grid(arguments.grid, {"t": t}),
                file,
                (arguments.grid, problem.domain),
                True,
                columns,
                vector,
            )

        export_series(Path(arguments.output), curve_times(model).tolist(), arguments.overwrite, write_at)
        return 0
    if arguments.grid is not None:
        if not problem.time:
            problem.check_setting(setting)
        blocks = predictor.on_grid(arguments.grid, setting)
    else:
        for warning in differing_units(with_paths(folder.config(), folder.table), Path(arguments.points)):
            print(f"warning: {warning}", file=sys.stderr)
        blocks = predictor.from_file(Path(arguments.points), setting)
    if arguments.output:
        grid = None if arguments.grid is None else (arguments.grid, model.problem.at(setting).domain)
        export(blocks, Path(arguments.output), grid, arguments.overwrite, columns, vector)
    elif arguments.grid is not None:  # a grid has no faulty rows to wait for
        write_csv(blocks, sys.stdout, columns)
    else:
        print_csv(blocks, sys.stdout, columns)
    return 0
