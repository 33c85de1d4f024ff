"""`tfi report`."""

from argparse import Namespace
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from tfi_cli.runs.atomic import write
from tfi_cli.runs.comparison import Sweep
from tfi_cli.runs.report import as_csv, as_html

_ONLY_IN_FILES = ("boundary_error", "rel_l2_error", "relative_estimate")


def print_table(sweep: Sweep) -> None:
    figures = [figure for figure in sweep.figures if figure not in _ONLY_IN_FILES][:12]
    table = Table(
        *sweep.keys, "status", *figures, box=box.SIMPLE_HEAD, caption="median, and range over seeds", pad_edge=False
    )
    for variant in sweep.variants:
        table.add_row(*variant.keys.values(), variant.statuses, *(variant.cell(figure, "\n") for figure in figures))
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 240
    for column in table.columns:
        column.overflow = "fold"
    console.print(table)
    for run in sweep.troubled:
        console.print(
            f"{run.path.name}: {run.result['status']}: {run.result.get('reason')}", style="red", soft_wrap=True
        )


def main(arguments: Namespace) -> int:
    sweep = Sweep.read(Path(arguments.folder))
    print_table(sweep)
    for name, text in {"report.csv": as_csv(sweep), "report.html": as_html(sweep)}.items():
        write(sweep.path / name, text)
        print(sweep.path / name)
    return 0
