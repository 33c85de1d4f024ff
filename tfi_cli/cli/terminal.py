"""Progress while a run trains, requests to stop it, and the closing summary."""

import signal
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from rich.console import Console
from rich.table import Table

from tfi_cli.answers.digits import trusted_digits
from tfi_cli.cli.answers import estimate_rows, output_rows, overview_rows
from tfi_cli.cli.unknowns import unknown_rows
from tfi_cli.progress import Observer, Record, Solved, State


class Display(Observer):
    """A bar on a terminal, and plain lines elsewhere. Ctrl-C or SIGTERM stops the run at its next checkpoint."""

    def __init__(self, quiet: bool = False) -> None:
        self.quiet, self.stop, self.tenths = quiet, False, 0
        self.bar: Any = None
        self.handlers: dict[int, Any] = {}

    def __enter__(self) -> Self:
        for number in (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ():
            # A launcher's own handler, which requeues the job, is left in place.
            if signal.getsignal(number) in (signal.SIG_DFL, signal.SIG_IGN, signal.default_int_handler):
                self.handlers[number] = signal.signal(number, self._ask_to_stop)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self.handlers.items():
            signal.signal(number, handler)
        if self.bar is not None:
            self.bar.stop()

    def _ask_to_stop(self, number: int, _: object) -> None:
        if self.stop and number == signal.SIGINT:
            raise KeyboardInterrupt
        self.stop = True

    def checkpoint(self, state: Callable[[], State]) -> bool:
        return self.stop

    def record(self, records: list[Record], total: int | None, model: Solved | None) -> None:
        step, phase, scalars = records[-1]
        text = f"loss {scalars['loss']:.3e}"
        if "columns" in scalars:
            size = f"{scalars['pieces']:,} piece{'s' * (scalars['pieces'] != 1)}, {scalars['columns']:,} functions"
            text = f"{size}, estimated relative error {scalars['relative_estimate']:.1e}"
            if any(name.startswith("unknowns/") for name in scalars):
                text = f"misfit {scalars['loss'] ** 0.5:.3e}, {text}"
        if "time/t" in scalars:  # the bar runs over t, in per cent
            step, total, text = int(100 * scalars["time/share"]), 100, f"t = {scalars['time/t']:.4g}, {text}"
            self.tenths = min(self.tenths, step // 10)
        if self.quiet:
            return
        if sys.stderr.isatty():
            self._draw(step, total, phase, text)
        elif total is None or 10 * step // total > self.tenths:
            self.tenths = 10 * step // total if total else 0
            print(f"{phase} {step:,}{f'/{total:,}' if total else ''}: {text}", file=sys.stderr, flush=True)

    def _draw(self, step: int, total: int | None, phase: str, text: str) -> None:
        if self.bar is None:
            from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

            columns = BarColumn(20), MofNCompleteColumn(), TimeElapsedColumn()
            self.bar = Progress(
                "{task.description}", *columns, "{task.fields[text]}", console=Console(stderr=True), transient=True
            )
            self.bar.add_task(phase, total=total, text=text)
            self.bar.start()
        self.bar.update(self.bar.task_ids[0], description=phase, completed=step, total=total, text=text)


def _headline(result: dict[str, Any]) -> tuple[str, str]:
    """How far the answer can be trusted, and the colour in which to say so."""
    status, relative = result["status"], result["metrics"].get("relative_estimate")
    if status == "failed":
        return "the answer cannot be trusted", "red"
    if relative is None:
        return "no error estimate, so it is not known how many digits can be trusted", "yellow"
    field = ", ".join(result.get("fields", ["u"])) + ", given the unknowns," * bool(result["unknowns"])
    digits, subject = trusted_digits(relative), "the eigenvalues" if result["eigenvalues"] else field
    text = f"{digits} digit{'s' * (digits != 1)} of {subject} can be trusted (estimated relative error {relative:.1e})"
    return text, "yellow" if status == "interrupted" or result["warnings"] else "green"


def summarise(result: dict[str, Any], path: Path | None) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    status, (headline, colour) = result["status"], _headline(result)
    console.print(f"{result['name']}: {headline}", style=f"bold {colour}", soft_wrap=True)
    console.print(f"Status: {status} ({result['reason']})", soft_wrap=True)
    table = Table(box=None, show_header=False, padding=(0, 2))
    for name, value in result["metrics"].items():
        if value is not None:
            table.add_row(
                name, f"{value:.12g}" if name == "integral" else f"{value:.7g}" if name == "loss" else f"{value:.2e}"
            )
    for row in [*estimate_rows(result), *unknown_rows(result)]:
        table.add_row(*row)
    for i, value in enumerate(result["eigenvalues"], 1):
        table.add_row(f"eigenvalue {i}", "not finite" if value is None else f"{value:.12g}")
    for row in [*overview_rows(result), *output_rows(result)]:
        table.add_row(*row)
    table.add_row("seconds", "{total:.1f}, of which {train:.1f} in training".format(**result["seconds"]))
    console.print(table)
    for warning in result["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)
    console.print(f"To go on: tfi resume {path}" if status == "interrupted" else f"Run folder: {path}", soft_wrap=True)
