"""`tfi run -m`: each job runs as it would alone, and none can stop the others."""

import os
import shutil
from importlib.util import find_spec
from pathlib import Path

from hydra._internal.hydra import Hydra
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from tfi_cli.cli.launch.ranges import decimal_places
from tfi_cli.cli.launch.recovery import MULTIRUN
from tfi_cli.cli.launch.submission import lift_local_time_limit
from tfi_cli.cli.launch.supervisor import supervising
from tfi_cli.cli.main import EXIT_STATUS
from tfi_cli.cli.report import conclude
from tfi_cli.config.compose import HYDRA_ERRORS, Composer
from tfi_cli.config.overrides import quote
from tfi_cli.errors import InputError
from tfi_cli.runs.comparison import run_folders
from tfi_cli.runs.folder import LOCK, RunFolder, new_directory, require_empty
from tfi_cli.runs.roster import ROSTER, Roster

_EXTRAS = {
    ("joblib", "hydra_joblib_launcher"): ("parallel", "joblib"),
    ("slurm", "hydra_submitit_launcher"): ("slurm", "submitit_slurm", "submitit_local"),
}


def job(composed: DictConfig) -> float:
    """Returns the figure for a sweeper to minimise: the error if known, else its estimate, else the loss."""
    from tfi_cli.cli.launch.job import run_job  # torch is imported only where a job runs

    return run_job(composed)


def _require_launcher(name: object) -> None:
    for (extra, plug_in), names in _EXTRAS.items():
        if name in names and not (find_spec("hydra_plugins") and find_spec(f"hydra_plugins.{plug_in}")):
            raise InputError(f"hydra/launcher: {name} is not installed. In tfi's clone, run pip install '.[{extra}]'.")


def _new_folder(master: DictConfig) -> Path:
    subdir = str(OmegaConf.to_container(master.hydra.sweep)["subdir"])  # type: ignore[index, call-overload]
    if not any(f"hydra.job.{part}" in subdir for part in ("num", "id", "override_dirname")):
        raise InputError(f"hydra.sweep.subdir: {subdir} may give two jobs one folder. Include ${{hydra.job.num}}.")
    wanted = master.output_dir or (None if master.hydra.sweep.dir == "." else master.hydra.sweep.dir)
    path = new_directory(wanted, Path("sweeps"))
    require_empty(path, f"Choose a new folder for the sweep, or use tfi resume {path}.")
    return path


def _free(path: Path) -> None:
    """If no job began, the folder can be used for the corrected command."""
    if not run_folders(path):
        for name in (ROSTER, ".submitit"):
            shutil.rmtree(path / name, ignore_errors=True)
        (path / MULTIRUN).unlink(missing_ok=True)
        if os.name == "posix":  # Windows keeps a file that is open
            (path / LOCK).unlink(missing_ok=True)


def run_sweep(hydra: Hydra, composer: Composer, words: list[str]) -> int:
    overrides = composer.parse(words)
    _require_launcher(next((o.value() for o in reversed(overrides) if o.key_or_group == "hydra/launcher"), None))
    lift_local_time_limit()
    master = composer.load_configuration("config", words, RunMode.MULTIRUN)
    params = master.hydra.sweeper.get("params") or {}
    composer.swept = [override.key_or_group for override in overrides if override.is_sweep_override()]
    composer.swept += [key.lstrip("+") for key in params]
    given = {override.key_or_group for override in overrides}
    overrides += [o for o in composer.parse([f"{k}={v}" for k, v in params.items()]) if o.key_or_group not in given]
    path = _new_folder(master)
    roster, interrupted = Roster(Path(os.path.abspath(path))), False
    with RunFolder(path).locked():
        try:
            with supervising(roster, decimal_places(overrides)):
                hydra.multirun(
                    "config", job, [*words, "hydra.mode=MULTIRUN", f"hydra.sweep.dir={quote(str(roster.sweep))}"]
                )
        except KeyboardInterrupt:
            interrupted = True
        except (InputError, *HYDRA_ERRORS):
            _free(path)
            raise
        status = conclude(path)
    return EXIT_STATUS["interrupted"] if interrupted else status
