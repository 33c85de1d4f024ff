"""All that follows a solve: the errors, the figures, the answers, and from them the content of result.json."""

from typing import Any

from tfi_cli import __version__
from tfi_cli.answers.metrics import Comparison, Reference
from tfi_cli.formula.fields import renamed, spoken
from tfi_cli.job.answers import report_answers
from tfi_cli.job.fits import report_fit
from tfi_cli.job.plan import Plan
from tfi_cli.job.recorder import Recorder
from tfi_cli.job.verdict import by_field, metrics_of, status_of, warnings_of
from tfi_cli.precise.stepping.evolution import Evolution
from tfi_cli.progress import Outcome, Solved
from tfi_cli.runs.folder import ANIMATION, FIGURES


def _comparisons(plan: Plan, outcome: Outcome, references: list[Reference | None], drawn: bool) -> list[Comparison]:
    """One for each test setting, unless there is nothing to compare with and nothing to draw."""
    model, settings = outcome.model, plan.problem.test_settings()
    if isinstance(model, Evolution) and model.problem is not plan.problem:  # it did not reach the end
        settings, references = model.problem.test_settings(), [None] * len(settings)
    if model is None or outcome.interrupted or (references[0] is None and not drawn):
        return []
    pairs = zip(settings, references, strict=True)
    return [Comparison.of(model, *pair).without(plan.problem.fields, outcome.left_out) for pair in pairs]


def _draw(plan: Plan, model: Solved, comparisons: list[Comparison], recorder: Recorder) -> None:
    from tfi_cli.job.pictures import of_run

    for name, image in of_run(plan, model, comparisons, recorder.history):
        if name == ANIMATION:
            recorder.add_file(f"{FIGURES}/{name}", image)
        else:
            recorder.add_figure(name, image)


def findings(plan: Plan, outcome: Outcome, references: list[Reference | None], recorder: Recorder) -> dict[str, Any]:
    """Figures and tables go to the recorder."""
    model, drawn = outcome.model, recorder.folder is not None and plan.settings.plots
    comparisons, field = _comparisons(plan, outcome, references, drawn), spoken(plan.problem.fields)
    metrics, (status, reason) = metrics_of(plan, outcome, comparisons), status_of(plan, outcome)
    recorder.add_metrics(metrics)
    if drawn and model is not None and comparisons:
        _draw(plan, model, comparisons, recorder)
    fit = report_fit(plan, outcome, recorder)
    answers = report_answers(plan, None if status in ("failed", "interrupted") else model, outcome, recorder)
    warnings = [*outcome.warnings, *warnings_of(plan, status, metrics, bool(outcome.warnings)), *recorder.warnings]
    return {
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
    }
