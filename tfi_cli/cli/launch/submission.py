"""Jobs that go through submitit. Hydra's launcher gives up on all of them when one hands back no result."""

import os
import shutil
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from hydra.core.config_store import ConfigStore
from hydra.core.plugins import Plugins
from hydra.core.singleton import Singleton
from hydra.core.utils import JobReturn
from omegaconf import DictConfig, OmegaConf

from tfi_cli.cli.launch.stopping import ctrl_c, passing_on_stops
from tfi_cli.errors import InputError
from tfi_cli.runs.roster import Roster

_GPUS = "CUDA_VISIBLE_DEVICES"
_TEN_YEARS = 10 * 365 * 24 * 60


def lift_local_time_limit() -> None:
    """Changes the default of an hour. It cannot be done in conf/, where Hydra warns of a file with a plug-in's name."""
    Plugins.instance()  # the plug-in registers its own default first
    with suppress(ImportError):
        from hydra_plugins.hydra_submitit_launcher.config import LocalQueueConf

        ConfigStore.instance().store("submitit_local", LocalQueueConf(timeout_min=_TEN_YEARS), group="hydra/launcher")


def _visible_gpus(count: int | None) -> str | None:
    """Those that this process sees, or the first `count` of them. None stands for all that the machine has."""
    ours = os.environ.get(_GPUS)
    if count is None:
        return ours
    return ",".join(map(str, range(count)) if ours is None else ours.split(",")[:count])


def _seeing(gpus: str | None, task: Callable[[DictConfig], Any], config: DictConfig) -> Any:
    """submitit has set the variable to the machine's first `gpus_per_node` devices, by default none."""
    os.environ.pop(_GPUS, None)
    if gpus is not None:
        os.environ[_GPUS] = gpus
    return task(config)


class Submission:
    """Takes its settings from Hydra's submitit launcher, which is also what each job calls."""

    def __init__(self, launcher: Any, roster: Roster) -> None:
        self.launcher, self.roster, self.cluster = launcher, roster, launcher._EXECUTOR
        if self.cluster == "local":
            if (nodes := launcher.params["nodes"]) > 1:
                raise InputError(f"hydra.launcher.nodes: {nodes} is more than this machine. Use 1, or slurm.")
            gpus = _visible_gpus(launcher.params["gpus_per_node"])
            launcher.task_function = partial(_seeing, gpus, launcher.task_function)
        elif missing := [command for command in ("srun", "sbatch") if shutil.which(command) is None]:
            raise InputError(
                f"hydra/launcher: slurm needs the command {missing[0]}, which is not on the PATH. "
                "Start the sweep on a cluster's login node, or use hydra/launcher=parallel."
            )

    def _submit(self, batch: Sequence[Sequence[str]], first: int) -> dict[int, Any]:
        from hydra_plugins.hydra_submitit_launcher.config import BaseQueueConf
        from submitit import AutoExecutor
        from submitit.core.utils import FailedJobError, FailedSubmissionError

        shared = OmegaConf.structured(BaseQueueConf)
        named = {key if key in shared else f"{self.cluster}_{key}": v for key, v in self.launcher.params.items()}
        requeues = {key: named.pop(key) for key in list(named) if key.endswith("max_num_timeout")}
        executor = AutoExecutor(named.pop("submitit_folder"), self.cluster, **requeues)
        executor.update_parameters(**named)
        if (mode := self.launcher.config.hydra.sweep.get("mode")) is not None:
            self.roster.sweep.chmod(int(str(mode), 8))
        state = Singleton.get_state()
        calls = [(list(words), "hydra.sweep.dir", n, f"job_id_for_{n}", state) for n, words in enumerate(batch, first)]
        try:
            return dict(enumerate(executor.map_array(self.launcher, *zip(*calls, strict=True)), first))
        except (FailedJobError, FailedSubmissionError) as error:
            said = " ".join(str(error).split())[:300]
            raise InputError(f"hydra.launcher: Slurm refused the jobs ({said}). Check its settings.") from None

    def run(self, batch: Sequence[Sequence[str]], first: int, lost: Callable[[int, str], None]) -> dict[int, JobReturn]:
        if self.cluster == "local":
            with passing_on_stops(self.roster):
                with ctrl_c(held=True):  # submitit's controllers would answer it by killing their jobs
                    jobs = self._submit(batch, first)
                while not all(job.done() for job in jobs.values()):
                    time.sleep(0.1)
            return self._collect(jobs, lost)
        jobs = self._submit(batch, first)
        try:
            return self._collect(jobs, lost)
        except KeyboardInterrupt:
            arrays = dict.fromkeys(str(job.job_id).partition("_")[0] for job in jobs.values())
            print(f"The jobs go on under Slurm. To end them: scancel {' '.join(arrays)}", file=sys.stderr)
            raise

    def _collect(self, jobs: dict[int, Any], lost: Callable[[int, str], None]) -> dict[int, JobReturn]:
        from submitit.core.utils import FailedJobError, UncompletedJobError

        returns = {}
        for number, job in jobs.items():
            if self.cluster != "local" or job.paths.result_pickle.exists():  # submitit would wait 15 s for the file
                with suppress(FailedJobError, UncompletedJobError):
                    returns[number] = job.results()[0]
            if number not in returns:
                lost(number, f"was killed or stopped (its log is in {job.paths.folder})")
        return returns

    def close(self) -> None:
        """Nothing is kept between batches."""
