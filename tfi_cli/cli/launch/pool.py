"""The `parallel` launcher's processes. In joblib's own pool, one that dies takes all the others with it."""

import multiprocessing
import os
import signal
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from math import inf
from multiprocessing.connection import wait
from typing import Any

from hydra.core.singleton import Singleton
from hydra.core.utils import JobReturn

from tfi_cli.cli.launch.stopping import ctrl_c, passing_on_stops
from tfi_cli.cli.main import keep_freed_memory
from tfi_cli.errors import InputError
from tfi_cli.runs.roster import Roster

_THREAD_LIMITS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def _portable(value: Any) -> Any:
    """Plain pickling fails on Hydra's resolvers, and on the classes of plug-ins, which it imports anew for each job."""
    from joblib import wrap_non_picklable_objects

    return wrap_non_picklable_objects(value, keep_wrapper=False)


def _serve(pipe: Any, threads: int) -> None:
    """Runs the jobs that arrive, until the sweep's end of the pipe is closed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a job listens for itself
    keep_freed_memory()
    for name in _THREAD_LIMITS:  # torch prefers MKL's limit to OpenMP's, so the user's must reach them all
        os.environ.setdefault(name, os.environ.get("OMP_NUM_THREADS", str(threads)))
    with suppress(EOFError, ConnectionError):
        while True:
            task = pipe.recv()
            try:
                outcome = task()
            except KeyboardInterrupt:
                outcome = None
            pipe.send(_portable(outcome))


class _Worker:
    """A process that runs one job after another, and so imports torch once."""

    def __init__(self, threads: int) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, threads))
        if os.name == "posix":
            from multiprocessing.resource_tracker import ensure_running

            ensure_running()  # starting it later would let Ctrl-C through again
        with ctrl_c(held=True):
            self.process.start()
        theirs.close()
        self.deadline = inf

    def give(self, task: Callable[[], JobReturn], seconds: float) -> None:
        self.deadline = time.monotonic() + seconds
        with suppress(ConnectionError):  # its death is noticed with the outcome
            self.pipe.send(_portable(task))

    def has_outcome(self) -> bool:
        return self.pipe.poll() or not self.process.is_alive() or time.monotonic() > self.deadline

    def outcome(self) -> JobReturn | str | None:
        """What the job returned, None if it was interrupted, or else how it died."""
        with suppress(EOFError, ConnectionError):
            if self.pipe.poll():
                return self.pipe.recv()
        if time.monotonic() > self.deadline:
            self.close(patience=0)
            return "was killed at hydra.launcher.timeout"
        self.close()
        code = self.process.exitcode or 0
        names = {-number.value: number.name for number in signal.Signals}
        return f"was killed by {names[code]}" if code in names else f"ended with exit status {code}"

    def close(self, patience: float = 10) -> None:
        self.pipe.close()
        self.process.join(patience)
        self.process.kill()
        self.process.join()


class Pool:
    """Takes `n_jobs` and `timeout` from Hydra's joblib launcher. Workers are kept from one batch to the next."""

    def __init__(self, launcher: Any, roster: Roster) -> None:
        from joblib import cpu_count

        wanted, timeout = launcher.joblib["n_jobs"], launcher.joblib.get("timeout")
        if wanted == 0:
            raise InputError("hydra.launcher.n_jobs: 0 would run nothing. Use a number of jobs, or -1 for all cores.")
        self.size = wanted if wanted > 0 else max(cpu_count() + 1 + wanted, 1)
        self.threads, self.seconds = max(cpu_count() // self.size, 1), inf if timeout is None else timeout
        self.launcher, self.roster = launcher, roster
        self.idle: list[_Worker] = []

    def _task(self, number: int, overrides: Sequence[str]) -> Callable[[], JobReturn]:
        from hydra_plugins.hydra_joblib_launcher._core import execute_job

        launcher = self.launcher
        setup = launcher.hydra_context, launcher.config, launcher.task_function, Singleton.get_state()
        return partial(execute_job, number, overrides, *setup)

    def run(self, batch: Sequence[Sequence[str]], first: int, lost: Callable[[int, str], None]) -> dict[int, JobReturn]:
        queue, returns = deque(enumerate(batch, first)), {}
        busy: dict[_Worker, int] = {}
        try:
            with passing_on_stops(self.roster) as stop:
                while busy or (queue and not stop.is_set()):
                    while queue and len(busy) < self.size and not stop.is_set():
                        number, overrides = queue.popleft()
                        busy[worker := self._worker()] = number
                        worker.give(self._task(number, overrides), self.seconds)
                    wait([worker.pipe for worker in busy], timeout=0.5)
                    for worker in [worker for worker in busy if worker.has_outcome()]:
                        number, outcome = busy.pop(worker), worker.outcome()
                        if isinstance(outcome, str):
                            lost(number, outcome)
                            continue
                        self.idle.append(worker)
                        if outcome is not None:
                            returns[number] = outcome
        finally:
            for worker, number in busy.items():
                worker.close(patience=0)
                lost(number, "was stopped at once")
        return returns

    def _worker(self) -> _Worker:
        while self.idle:
            if (worker := self.idle.pop()).process.is_alive():
                return worker
            worker.close()
        return _Worker(self.threads)

    def close(self) -> None:
        for worker in self.idle:
            worker.pipe.close()  # so that they all wind down together
        while self.idle:
            self.idle.pop().close()
