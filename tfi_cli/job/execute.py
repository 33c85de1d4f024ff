"""Starting, resuming and finishing a run."""

import re
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tfi_cli import __version__
from tfi_cli.answers.estimate import has_a_rival, meet_constraints, rival_reference, with_estimate
from tfi_cli.answers.metrics import Comparison
from tfi_cli.config.documents import Config
from tfi_cli.errors import InputError
from tfi_cli.formula.fields import renamed, spoken
from tfi_cli.job.answers import report_answers
from tfi_cli.job.extension import extended
from tfi_cli.job.fits import report_fit
from tfi_cli.job.plan import Plan
from tfi_cli.job.recorder import Recorder
from tfi_cli.job.solvers import rehearse, train
from tfi_cli.job.verdict import by_field, metrics_of, status_of, warnings_of
from tfi_cli.precise.evolution import Evolution
from tfi_cli.progress import Observer, Solved, State
from tfi_cli.runs.folder import (
    ANIMATION,
    FIGURES,
    RESULT,
    START,
    RunFolder,
    finished_result,
    new_directory,
    require_empty,
)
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


def _execute(
    plan: Plan, folder: RunFolder | None, display: Observer, checkpoint: State | None, started: float
) -> Finished:
    settings = plan.problem.test_settings()
    references = [plan.reference(setting) for setting in settings]
    watched = references[0]
    if watched is None and folder and isinstance(plan.recipe, Deep) and has_a_rival(plan.problem):
        watched = rival_reference(plan.problem, settings[0]) if plan.settings.reference.method != "none" else None
    recorder = Recorder(folder, display, plan.settings, checkpoint, (settings[0], watched))
    seconds = {"setup": time.perf_counter() - started}
    with plan.threads() as threads:
        outcome = train(plan.problem, plan.recipe, recorder, checkpoint["training"] if checkpoint else None)
    seconds["train"] = recorder.seconds
    model, comparisons = outcome.model, []
    if isinstance(plan.recipe, Deep) and model is not None and not outcome.failed:
        meet_constraints(model)
    recorder.close(outcome)
    if isinstance(plan.recipe, Deep) and not (outcome.interrupted or outcome.failed):
        outcome = with_estimate(outcome, plan.recipe.tolerance)
    if isinstance(model, Evolution) and model.problem is not plan.problem:  # it did not reach the end
        settings, references = model.problem.test_settings(), [None] * len(settings)
    plots = folder is not None and plan.settings.plots
    if model is not None and not outcome.interrupted and (plots or references[0] is not None):
        comparisons = [
            Comparison.of(model, *pair).without(plan.problem.fields, outcome.left_out)
            for pair in zip(settings, references, strict=True)
        ]
    metrics, (status, reason) = metrics_of(plan, outcome, comparisons), status_of(plan, outcome)
    recorder.add_metrics(metrics)
    if plots and model is not None and comparisons:
        from tfi_cli.job.pictures import of_run

        for name, image in of_run(plan, model, comparisons, recorder.history):
            if name == ANIMATION:
                recorder.add_file(f"{FIGURES}/{name}", image)
            else:
                recorder.add_figure(name, image)
    fit, field = report_fit(plan, outcome, recorder), spoken(plan.problem.fields)
    answers = report_answers(plan, None if status in ("failed", "interrupted") else model, outcome, recorder)
    warnings = [*outcome.warnings, *warnings_of(plan, status, metrics, bool(outcome.warnings)), *recorder.warnings]
    result = finished_result(
        {
            "version": __version__,
            "name": plan.settings.name,
            "status": status,
            "fields": list(plan.problem.fields),
            **({"units": plan.problem.units} if plan.problem.units else {}),
            "reason": renamed(reason, field),
            "warnings": [renamed(warning, field) for warning in warnings],
            "metrics": metrics,
            **by_field(plan, outcome),
            "unknowns": model.unknown_values() if model else {},
            **fit,
            **answers,
            "eigenvalues": model.eigenvalues if model else [],
            "threads": threads,
            "seconds": seconds | {"total": recorder.earlier_seconds + time.perf_counter() - started},
        }
    )
    if folder is not None:
        folder.write_result(result)
        if isinstance(model, Evolution) and not outcome.interrupted:
            FolderShelf(folder).keep_only(set(model.names))
            model.twin = None
    return Finished(result, model, None if folder is None else folder.path)
