"""One job of a sweep: it runs as it would alone, and whatever goes wrong is kept in its own folder."""

import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from tfi_cli.cli.launch.stopping import ctrl_c
from tfi_cli.cli.terminal import Display
from tfi_cli.config.compose import HYDRA_ERRORS, plain
from tfi_cli.errors import InputError, SolveError
from tfi_cli.job.execute import resume, start
from tfi_cli.progress import State
from tfi_cli.runs.folder import CHECKPOINT, CONFIG, RunFolder
from tfi_cli.runs.roster import Roster


class _JobDisplay(Display):
    """Also stops when the sweep asks, which it looks for five times a second."""

    def __init__(self, roster: Roster, quiet: bool) -> None:
        super().__init__(quiet=quiet)
        self.request, self.requested, self.next_look = roster.stop_request, False, 0.0

    def checkpoint(self, state: Callable[[], State]) -> bool:
        if not self.requested and time.monotonic() >= self.next_look:
            self.requested, self.next_look = self.request.exists(), time.monotonic() + 0.2
        return super().checkpoint(state) or self.requested


def _attempt(composed: DictConfig, folder: RunFolder, roster: Roster) -> dict[str, Any]:
    hydra = HydraConfig.get()
    entry, name = roster.entry(hydra.job.num), folder.path.relative_to(roster.sweep).as_posix()
    if entry.folder != name:  # it holds the launcher's id of the job, which was not known before
        roster.add(replace(entry, folder=name))
    quiet = not sys.stderr.isatty() or "basic" not in hydra.launcher._target_
    with _JobDisplay(roster, quiet) as display, ctrl_c(held=False):
        if folder.holds_run():  # the job was requeued
            return resume(folder, display, trusted=True).result
        return start(plain(composed) | {"output_dir": str(folder.path)}, display).result


def _failure(error: Exception, composed: DictConfig, folder: RunFolder) -> dict[str, Any]:
    refused = isinstance(error, (InputError, *HYDRA_ERRORS))
    if not refused and not isinstance(error, SolveError):
        traceback.print_exception(error)
    result = {"status": "failed", "reason": str(error) or repr(error), "bad_input": refused}
    with suppress(InputError, SolveError), folder.locked():  # another process may have the folder, or the disk be full
        if not (folder.path / CONFIG).exists():
            folder.write_config(plain(composed, resolve=False))
        if not (folder.path / CHECKPOINT).exists():  # else the job stays open to tfi resume
            folder.write_result(result)
    return result


def run_job(composed: DictConfig) -> float:
    hydra = HydraConfig.get()
    folder, roster = RunFolder(Path(hydra.runtime.output_dir)), Roster(Path(hydra.sweep.dir))
    if roster.stop_request.exists():
        raise KeyboardInterrupt
    try:
        result = _attempt(composed, folder, roster)
    except Exception as error:
        result = _failure(error, composed, folder)
    figures = [(key, result.get("metrics", {}).get(key)) for key in ("max_abs_error", "error_estimate", "loss")]
    name, figure = next(((key, value) for key, value in figures if value is not None), ("", inf))
    detail = f"{name} {figure:.2e}" if name else result["reason"]
    print(f"{folder.path.name}: {result['status']}, {detail}", file=sys.stderr, flush=True)
    if result["status"] == "interrupted":
        raise KeyboardInterrupt
    return inf if result["status"] == "failed" else figure
