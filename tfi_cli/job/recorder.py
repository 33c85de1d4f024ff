"""The observer of a run: it keeps the history, logs events, saves checkpoints and passes on requests to stop."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress

from tfi_cli.answers.estimate import meet_constraints
from tfi_cli.answers.metrics import Comparison, Reference
from tfi_cli.config.schema import Settings
from tfi_cli.problem.statement import Setting
from tfi_cli.progress import Observer, Outcome, Record, Solved, State
from tfi_cli.runs.atomic import FileInUse, write
from tfi_cli.runs.events import Events
from tfi_cli.runs.folder import CHECKPOINT, CONFIG, EVENTS, FIGURES, HISTORY, MODEL, TIMES, RunFolder
from tfi_cli.runs.history import History
from tfi_cli.runs.steps import FolderShelf
from tfi_cli.trial.model import Model

ERROR_POINTS, ERROR_CHECKS = 600, 25  # of the error curves


class Recorder(Observer):
    """`display` is shown the same records, and its `checkpoint` says whether a stop has been asked for."""

    def __init__(
        self,
        folder: RunFolder | None,
        display: Observer,
        settings: Settings,
        checkpoint: State | None,
        reference: tuple[Setting, Reference | None],
    ) -> None:
        self.folder, self.display, self.reference = folder, display, reference
        self.period, self.interval = settings.checkpoint_seconds, settings.log_every
        self.times = History.parse(checkpoint["times"]) if checkpoint and "times" in checkpoint else History([])
        self.history = History.parse(checkpoint["history"]) if checkpoint else History()
        self.events = None if folder is None else Events(folder.path / EVENTS, len(self.history.lines))
        self.started = self.saved = time.perf_counter()
        self.earlier_seconds = checkpoint["seconds"] if checkpoint else 0.0
        if folder and self.events and not checkpoint:
            self.events.text("config", (folder.path / CONFIG).read_text(encoding="utf-8"))
            self.events.hparams(folder.config())
        if folder is not None:
            self.shelf = FolderShelf(folder)
        self.latest: Callable[[], State] | None = None
        self.warnings: list[str] = []

    @property
    def seconds(self) -> float:
        return self.earlier_seconds + time.perf_counter() - self.started

    def record(self, records: list[Record], total: int | None, model: Solved | None) -> None:
        last, (setting, reference) = records[-1], self.reference
        due = total is None or ERROR_CHECKS * last.step // total > ERROR_CHECKS * (records[0].step - 1) // total
        due = last.step % self.interval == 0 if self.interval else due
        if due and self.events and model is not None and reference is not None:
            if isinstance(model, Model):
                meet_constraints(model)
            errors = Comparison.of(model, setting, reference, ERROR_POINTS).errors()
            last.scalars.update({f"error/{name.removesuffix('_error')}": value for name, value in errors.items()})
            self.times.add(last.step, last.phase, {"seconds": self.seconds, "error/max_abs": errors["max_abs_error"]})
            self.events.scalars({"error_by_milliseconds/max_abs": errors["max_abs_error"]}, round(1e3 * self.seconds))
        for record in records:
            self.history.add(*record)
        if self.events and (due or not self.interval):
            self.events.scalars(last.scalars, last.step)
        self.display.record(records, total, model)

    def checkpoint(self, state: Callable[[], State]) -> bool:
        self.latest, stop = state, self.display.checkpoint(state)
        if stop or time.perf_counter() - self.saved >= self.period:
            with suppress(FileInUse):  # training goes on, and the next save makes up for this one
                self._save_checkpoint()
                if self.folder is not None:
                    self.history.write(self.folder.path / HISTORY, last=False)
            self.saved = time.perf_counter()
        return stop

    def _save_checkpoint(self) -> None:
        """The latest state that was offered, unless it is saved already."""
        if self.folder is not None and self.latest is not None:
            state = {"training": self.latest(), "history": self.history.text(), "seconds": self.seconds}
            self.folder.save(CHECKPOINT, state | {"times": self.times.text()})
        self.latest = None

    def close(self, outcome: Outcome) -> None:
        """After a failure, the last good checkpoint stays as it is."""
        if self.folder is None:
            return
        self.latest = None if outcome.failed else self.latest
        try:
            self._save_checkpoint()
        except FileInUse:
            self.warnings.append(f"A checkpoint was open in another program, so {CHECKPOINT} is not the last state.")
        if outcome.model is not None:
            self.folder.save(MODEL, outcome.model.export())
        if self.times.lines:
            self.times.write(self.folder.path / TIMES, last=True)
        if (name := self.history.write(self.folder.path / HISTORY, last=True).name) != HISTORY:
            self.warnings.append(f"{HISTORY} was open in another program, so the whole history is in {name}.")

    def add_metrics(self, metrics: Mapping[str, float | None], section: str = "metrics") -> None:
        if self.events:
            known = {f"{section}/{name}": value for name, value in metrics.items() if value is not None}
            self.events.scalars(known, len(self.history.lines))

    def add_file(self, name: str, content: str | bytes) -> None:
        if self.folder is not None:
            (self.folder.path / name).parent.mkdir(exist_ok=True)
            try:
                write(self.folder.path / name, content)
            except FileInUse:
                self.warnings.append(f"{name} was open in another program, so it is not up to date.")

    def add_figure(self, name: str, png: bytes) -> None:
        if self.folder and self.events:
            (self.folder.path / FIGURES).mkdir(exist_ok=True)
            try:
                write(self.folder.path / FIGURES / f"{name}.png", png)
            except FileInUse:
                self.warnings.append(f"{name}.png was open in another program, so only TensorBoard has the new one.")
            self.events.image(f"{FIGURES}/{name}", png, len(self.history.lines))
