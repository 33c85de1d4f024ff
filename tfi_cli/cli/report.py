"""`tfi report`, and the table that closes a sweep."""

from argparse import Namespace
from pathlib import Path

from tfi_cli.cli.table import print_table
from tfi_cli.runs.atomic import write
from tfi_cli.runs.comparison import Sweep, run_folders
from tfi_cli.runs.folder import new_directory
from tfi_cli.runs.report import as_csv, as_html
from tfi_cli.runs.roster import Roster

CSV, HTML = "report.csv", "report.html"


def _print_waiting(path: Path) -> int:
    if count := len(Roster(path).waiting()):
        print(f"{count} {'job has' if count == 1 else 'jobs have'} not begun in {path}.")
    return count


def conclude(path: Path) -> int:
    """Prints a sweep's table and writes it as CSV. Returns the exit status."""
    sweep = Sweep.read(path) if run_folders(path) else None
    if sweep is not None:
        print_table(sweep)
        write(path / CSV, as_csv(sweep))
    runs, waiting = sweep.runs if sweep else [], _print_waiting(path)
    print(f"Sweep folder: {path}")
    if waiting or any(run.resumable for run in runs):
        print(f"To go on: tfi resume {path}")
        return 1
    return 0 if sweep and not sweep.troubled else 2 if all(run.result.get("bad_input") for run in runs) else 1


def main(arguments: Namespace) -> int:
    """Files among the folders are passed over, so that `tfi report sweep/*` works."""
    paths = [Path(folder).expanduser() for folder in arguments.folders]
    paths = [path for path in paths if not path.is_file()] or paths
    print_table(sweep := Sweep.read(*paths))
    for path in paths:
        _print_waiting(path)
    home = paths[0] if len(paths) == 1 and not arguments.output else new_directory(arguments.output, Path("reports"))
    for name, text in {CSV: as_csv(sweep), HTML: as_html(sweep)}.items():
        write(home / name, text)
        print(home / name)
    return 0
