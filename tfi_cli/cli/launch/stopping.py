"""Ctrl-C and SIGTERM in a sweep whose jobs are other processes."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tfi_cli.runs.roster import Roster


@contextmanager
def ctrl_c(held: bool) -> Iterator[None]:
    """Holds Ctrl-C back, or lets it through. A process started while it is held never hears it until it asks to."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK if held else signal.SIG_UNBLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def passing_on_stops(roster: Roster) -> Iterator[threading.Event]:
    """The first request is passed to the jobs, and raised once the block has waited for them. A second is raised.

    It goes through a file, since submitit ignores SIGTERM and Windows has no gentle signal.
    """
    asked = threading.Event()

    def ask(number: int, _: object) -> None:
        if asked.is_set() and number == signal.SIGINT:
            raise KeyboardInterrupt
        asked.set()
        roster.stop_request.touch()

    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before: dict[int, Any] = {number: signal.signal(number, ask) for number in numbers}
    try:
        yield asked
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    if asked.is_set():
        roster.stop_request.unlink(missing_ok=True)
        raise KeyboardInterrupt
