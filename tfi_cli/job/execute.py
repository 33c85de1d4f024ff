"""Starting, resuming and finishing a run."""

import re
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tfi_cli.answers.estimate import has_a_rival, meet_constraints, rival_reference, with_estimate
from tfi_cli.answers.metrics import Reference
from tfi_cli.config.documents import Config
from tfi_cli.errors import InputError
from tfi_cli.job.extension import extended
from tfi_cli.job.findings import findings
from tfi_cli.job.plan import Plan
from tfi_cli.job.recorder import Recorder
from tfi_cli.job.solvers import rehearse, train
from tfi_cli.precise.stepping.evolution import Evolution
from tfi_cli.problem.statement import Setting
from tfi_cli.progress import Observer, Outcome, Solved, State
from tfi_cli.runs.folder import RESULT, START, RunFolder, finished_result, new_directory, require_empty
from tfi_cli.runs.steps import FolderShelf
from tfi_cli.training.recipe import Deep


@dataclass(frozen=True)
class Finished:
    """`result` is the content of result.json."""

    result: dict[str, Any]
    model: Solved | None
    path: Path | None


def default_parent(plan: Plan) -> Path:
    return Path("runs") / (re.sub(r"[^\w.-]+", "_", plan.settings.name).strip(".") or "problem")


def start(config: Config, display: Observer, keep: bool = True) -> Finished:
    """Without `keep`, a folder is written only if `output_dir` names one. A refused problem leaves none behind."""
    started = time.perf_counter()
    plan = Plan.of(config)
    if not (keep or plan.settings.output_dir):
        return _execute(plan, None, display, None, started)
    folder = RunFolder(new_directory(plan.settings.output_dir, default_parent(plan)))
    if not folder.holds_run():
        require_empty(folder.path, "Choose a new folder.")
    with folder.locked():
        if not plan.settings.overwrite:
            require_empty(folder.path, f"Choose a new folder, use tfi resume {folder.path}, or set overwrite=true.")
        plan.store(folder, plan.settings.overwrite)
        return _execute(plan, folder, display, None, started)


def resume(
    folder: RunFolder, display: Observer, trusted: bool, device: str | None = None, changes: Config | None = None
) -> Finished:
    """A run that has ended is left as it is, unless there are `changes` to its config, by dotted keys."""
    started, result = time.perf_counter(), folder.result()
    if result is not None and result["status"] != "interrupted" and not changes:
        return Finished(result, None, folder.path)
    with folder.locked():
        saved, checkpoint = folder.config(), folder.checkpoint()
        config = extended(saved, changes, checkpoint["training"] if checkpoint else {}) if changes else saved
        plan = Plan.reopen(folder, trusted, device, config)
        if plan.settings.init_from is not None:
            plan = plan.starting_from(folder.load(START, "Start the run again."))
        if changes:
            rehearse(plan.problem, plan.recipe)
            folder.write_config(config)
            if checkpoint and "members" in checkpoint["training"]:  # which were solved to the old tolerance
                checkpoint["training"] = None
        (folder.path / RESULT).unlink(missing_ok=True)
        return _execute(plan, folder, display, checkpoint, started)


def reopen(folder: RunFolder, trusted: bool) -> tuple[Solved, dict[str, Any]]:
    """A run's model, on the CPU, and its result."""
    if (result := folder.result()) is None:
        raise InputError(f"{folder.path} has not finished. Wait for it, or use tfi resume {folder.path}.")
    return Plan.reopen(folder, trusted, "cpu").saved_model(folder), result


def _watched(plan: Plan, references: list[Reference | None]) -> tuple[Setting, Reference | None]:
    """What the error curves are taken against. A deep network may make do with a precise solve."""
    i = -1 if plan.problem.time else 0
    setting, wanted = plan.problem.test_settings()[i], plan.settings.reference.method != "none"
    if references[i] is None and wanted and isinstance(plan.recipe, Deep) and has_a_rival(plan.problem):
        return setting, rival_reference(plan.problem, setting)
    return setting, references[i]


def _trained(plan: Plan, recorder: Recorder, state: State | None) -> tuple[Outcome, float]:
    """Saved, and with its error estimate. The seconds of the training come with it."""
    outcome = train(plan.problem, plan.recipe, recorder, state)
    seconds, is_deep = recorder.seconds, isinstance(plan.recipe, Deep) and not outcome.failed
    if is_deep and outcome.model is not None:
        meet_constraints(outcome.model)
    recorder.close(outcome)
    if is_deep and not outcome.interrupted:
        outcome = with_estimate(outcome, plan.recipe.tolerance)
    return outcome, seconds


def _execute(
    plan: Plan, folder: RunFolder | None, display: Observer, checkpoint: State | None, started: float
) -> Finished:
    references = [plan.reference(setting) for setting in plan.problem.test_settings()]
    recorder = Recorder(
        folder, display, plan.settings, checkpoint, _watched(plan, references) if folder else ({}, None)
    )
    setup = time.perf_counter() - started
    with plan.threads() as threads:
        outcome, training = _trained(plan, recorder, checkpoint["training"] if checkpoint else None)
        found, model = findings(plan, outcome, references, recorder), outcome.model
    seconds = {"setup": setup, "train": training, "total": recorder.earlier_seconds + time.perf_counter() - started}
    result = finished_result(found | {"threads": threads, "seconds": seconds})
    if folder is None:
        return Finished(result, model, None)
    folder.write_result(result)
    if isinstance(model, Evolution) and not outcome.interrupted:
        FolderShelf(folder).keep_only(set(model.names))
        model.twin = None
    return Finished(result, model, folder.path)
