"""`tfi resume`."""

import re
import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from os import W_OK, access
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser

from tfi_cli.cli.launch.recovery import MULTIRUN, complete
from tfi_cli.cli.main import EXIT_STATUS
from tfi_cli.cli.report import conclude
from tfi_cli.cli.terminal import Display, summarise
from tfi_cli.config.compose import HYDRA_ERRORS, as_input_error
from tfi_cli.config.documents import with_paths
from tfi_cli.config.overrides import for_hydra
from tfi_cli.config.targets import locate
from tfi_cli.errors import InputError, SolveError
from tfi_cli.job.execute import Finished, resume, start
from tfi_cli.job.extension import extended
from tfi_cli.runs.comparison import Run, run_folders
from tfi_cli.runs.folder import CONFIG, TABLES, RunFolder
from tfi_cli.runs.roster import Entry, Roster

_INTERRUPTED = EXIT_STATUS["interrupted"]


def _summarise(finished: Finished) -> int:
    if "metrics" not in finished.result:
        print(f"error: {finished.path} never got to train: {finished.result['reason']}", file=sys.stderr)
        return 2
    summarise(finished.result, finished.path)
    return EXIT_STATUS[finished.result["status"]]


def _changes(arguments: Namespace) -> dict[str, Any]:
    try:
        overrides = OverridesParser.create().parse_overrides([for_hydra(word, False) for word in arguments.overrides])
    except HYDRA_ERRORS as error:
        raise as_input_error(error) from None
    for override in (override for override in overrides if override.is_sweep_override() or override.is_delete()):
        raise InputError(f"{override.input_line} is not one value. Write key=value.")
    return {override.key_or_group: override.value() for override in overrides}


def _resume(path: Path, arguments: Namespace) -> int:
    with Display() as display:
        finished = resume(RunFolder.open(path), display, arguments.trust, arguments.device, _changes(arguments))
    return _summarise(finished)


def _locate_targets(section: Any, key: str, trusted: bool) -> None:
    """Starting a run trusts its config, but this one comes from a folder."""
    if isinstance(section, dict) and "_target_" in section:
        locate(section, key, trusted)
    items = section.items() if isinstance(section, dict) else enumerate(section) if isinstance(section, list) else ()
    for name, inner in items:
        _locate_targets(inner, f"{key}.{name}".lstrip("."), trusted)


def _clear_false_start(path: Path, roster: Roster) -> None:
    """A job that was killed before it wrote its config may have left scratch files, and copies of its tables."""
    copies = {table.read_bytes() for table in roster.path.glob(f"{TABLES}/*")}
    with RunFolder(path).locked():
        for file in [*path.glob(".partial-*"), *path.glob(f"{TABLES}/*")]:
            if file.name.startswith(".partial-") or file.read_bytes() in copies:
                file.unlink()
        if (path / TABLES).is_dir() and not any((path / TABLES).iterdir()):
            (path / TABLES).rmdir()


def _begin(entry: Entry, roster: Roster, arguments: Namespace) -> int:
    if entry.refusal is not None:
        raise InputError(entry.refusal)
    _locate_targets(entry.config, "", arguments.trust)
    if not (path := roster.sweep / entry.folder).resolve().is_relative_to(roster.sweep.resolve()):
        raise InputError("it is a link to a folder outside the sweep. Remove the link.")
    if path.is_dir():
        _clear_false_start(path, roster)
    config = with_paths(extended(entry.config, _changes(arguments), {}), roster.tables.table) | {
        "output_dir": str(path),
        "overwrite": False,
    }
    with Display() as display:
        finished = start(config | ({"device": arguments.device} if arguments.device else {}), display)
    return _summarise(finished)


def _attempt(action: Callable[[], int | None], prefix: str = "") -> int:
    """What stops one job does not stop the next."""
    try:
        return action() or 0
    except (InputError, SolveError) as error:
        print(f"error: {prefix}{error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        return _INTERRUPTED


def _finish_jobs(roster: Roster, arguments: Namespace) -> int:
    """A sweep that had ended is only summarised."""
    begun = run_folders(roster.sweep)
    worst = _attempt(partial(complete, roster, begun))
    ended = not roster.waiting() and not any(Run.read(path).resumable for path in begun)
    jobs = [(path, partial(_resume, path, arguments)) for path in begun]
    jobs += [(roster.sweep / entry.folder, partial(_begin, entry, roster, arguments)) for entry in roster.waiting()]
    for path, action in jobs:
        if worst != _INTERRUPTED:
            worst = max(worst, _attempt(action, f"{path.name}: "))
    if not ended or arguments.overrides:
        conclude(roster.sweep)
    return worst


def _is_sweep(path: Path) -> bool:
    """Optuna leaves a file of its own only when it has finished; until then its numbered jobs are the only sign."""
    if (path / CONFIG).is_file() and RunFolder(path).holds_run():
        return False
    marks = (path / MULTIRUN, path / "optimization_results.yaml", Roster(path).path)
    jobs = [config.parent.name for config in path.glob(f"*/{CONFIG}")]
    return any(mark.exists() for mark in marks) or any(re.fullmatch(r"\d+(_|_.*=.*)?", name) for name in jobs)


def main(arguments: Namespace) -> int:
    """A sweep's jobs are finished one after the other, in this process."""
    if not _is_sweep(path := Path(arguments.run).expanduser()):
        return _resume(path, arguments)
    with RunFolder(path).locked() if access(path, W_OK) else nullcontext():
        return _finish_jobs(Roster(path), arguments)
