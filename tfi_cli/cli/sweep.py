"""`tfi run -m`: each job runs as it would alone, and none can stop the others."""

import sys
import traceback
from math import inf
from pathlib import Path
from typing import Any

from hydra._internal.hydra import Hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from tfi_cli.cli.report import print_table
from tfi_cli.config.compose import HYDRA_ERRORS, Composer, plain
from tfi_cli.config.overrides import quote
from tfi_cli.errors import InputError, SolveError
from tfi_cli.runs.comparison import Sweep
from tfi_cli.runs.folder import CHECKPOINT, CONFIG, RunFolder, new_directory, require_empty


def _attempt(composed: DictConfig, folder: RunFolder) -> dict[str, Any]:
    from tfi_cli.cli.terminal import Display
    from tfi_cli.job.execute import resume, start

    with Display(quiet=not sys.stderr.isatty() or "basic" not in HydraConfig.get().launcher._target_) as display:
        if folder.holds_run():  # the job was requeued
            return resume(folder, display, trusted=True).result
        return start(plain(composed) | {"output_dir": str(folder.path)}, display).result


def job(composed: DictConfig) -> float:
    """Returns the figure for a sweeper to minimise: the error if known, else its estimate, else the loss."""
    folder = RunFolder(Path(HydraConfig.get().runtime.output_dir))
    try:
        result = _attempt(composed, folder)
    except Exception as error:
        refused = isinstance(error, (InputError, *HYDRA_ERRORS))
        if not refused and not isinstance(error, SolveError):
            traceback.print_exc()
        result = {"status": "failed", "reason": str(error) or repr(error), "bad_input": refused}
        if not (folder.path / CONFIG).exists():
            folder.write_config(plain(composed, resolve=False))
        if not (folder.path / CHECKPOINT).exists():  # else the job stays open to tfi resume
            folder.write_result(result)
    figures = [(key, result.get("metrics", {}).get(key)) for key in ("max_abs_error", "error_estimate", "loss")]
    name, figure = next(((key, value) for key, value in figures if value is not None), ("", inf))
    detail = f"{name} {figure:.2e}" if name else result["reason"]
    print(f"{folder.path.name}: {result['status']}, {detail}", file=sys.stderr, flush=True)
    if result["status"] == "interrupted":
        raise KeyboardInterrupt
    return inf if result["status"] == "failed" else figure


def run_sweep(hydra: Hydra, composer: Composer, words: list[str]) -> int:
    master = composer.load_configuration("config", words, RunMode.MULTIRUN)
    composer.swept = [override.key_or_group for override in composer.parse(words) if override.is_sweep_override()]
    composer.swept += [key.lstrip("+") for key in master.hydra.sweeper.get("params") or {}]
    subdir = str(OmegaConf.to_container(master.hydra.sweep)["subdir"])  # type: ignore[index, call-overload]
    if not any(f"hydra.job.{part}" in subdir for part in ("num", "id", "override_dirname")):
        raise InputError(f"hydra.sweep.subdir: {subdir} may give two jobs one folder. Include ${{hydra.job.num}}.")
    wanted = master.output_dir or (None if master.hydra.sweep.dir == "." else master.hydra.sweep.dir)
    path = new_directory(wanted, Path("sweeps"))
    require_empty(path, "Choose a new folder for the sweep.")
    try:
        hydra.multirun("config", job, [*words, "hydra.mode=MULTIRUN", f"hydra.sweep.dir={quote(str(path.absolute()))}"])
    except (InputError, *HYDRA_ERRORS):
        if [entry.name for entry in path.iterdir()] == ["multirun.yaml"]:  # no job started, so the folder stays free
            (path / "multirun.yaml").unlink()
        raise
    sweep = Sweep.read(path)
    print_table(sweep)
    print(f"Sweep folder: {path}")
    return 0 if not sweep.troubled else 2 if all(run.result.get("bad_input") for run in sweep.runs) else 1
