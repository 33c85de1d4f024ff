"""The launcher that a sweeper is given in place of the one that was chosen."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from math import inf
from typing import Any

from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, JobStatus

from tfi_cli.cli.launch.enrolment import enrol
from tfi_cli.cli.launch.pool import Pool
from tfi_cli.cli.launch.ranges import rounded
from tfi_cli.cli.launch.submission import Submission
from tfi_cli.runs.roster import Roster

_RUNNERS: dict[str, type[Pool | Submission]] = {
    "hydra_plugins.hydra_joblib_launcher.joblib_launcher": Pool,
    "hydra_plugins.hydra_submitit_launcher.submitit_launcher": Submission,
}


class Supervisor:
    """Enrols each batch and has it run. A job that dies returns infinity, as one that fails does."""

    def __init__(self, launcher: Any, setup: dict[str, Any], roster: Roster, places: dict[str, int]) -> None:
        self.launcher, self.roster, self.places = launcher, roster, places
        self.master, self.loader = setup["config"], setup["hydra_context"].config_loader
        runner = _RUNNERS.get(type(launcher).__module__)
        self.runner = runner(launcher, roster) if runner else None

    def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> Sequence[JobReturn]:
        batch = [rounded(words, self.places) for words in job_overrides]
        for number, words in enumerate(batch, initial_job_idx):
            enrol(self.roster, number, words, self.loader.load_sweep_config(self.master, words))
        if self.runner is None:
            return self.launcher.launch(batch, initial_job_idx=initial_job_idx)
        returns = self.runner.run(batch, initial_job_idx, self._lost)
        return [
            returns.get(number) or JobReturn(words, status=JobStatus.COMPLETED, _return_value=inf)
            for number, words in enumerate(batch, initial_job_idx)
        ]

    def _lost(self, number: int, how: str) -> None:
        folder = self.roster.entry(number).folder
        for scratch in (self.roster.sweep / folder).rglob(".partial-*"):
            scratch.unlink(missing_ok=True)
        print(f"{folder}: {how}", file=sys.stderr, flush=True)


@contextmanager
def supervising(roster: Roster, places: dict[str, int]) -> Iterator[None]:
    """Every sweeper asks Hydra's registry for its launcher, and the registry takes no class from outside Hydra."""
    registry: Any = Plugins.instance()
    with ExitStack() as stack:

        def instantiate(*arguments: Any, **setup: Any) -> Supervisor:
            setup |= zip(("hydra_context", "task_function", "config"), arguments, strict=False)
            supervisor = Supervisor(Plugins.instantiate_launcher(registry, **setup), setup, roster, places)
            if supervisor.runner is not None:
                stack.callback(supervisor.runner.close)
            return supervisor

        registry.instantiate_launcher = instantiate
        stack.callback(delattr, registry, "instantiate_launcher")
        yield
