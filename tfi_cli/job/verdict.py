"""What a run reports: its metrics, and the status that follows from its error estimate."""

from typing import Any

from tfi_cli.job.plan import Plan
from tfi_cli.training.estimate import FAILING_ERROR
from tfi_cli.training.metrics import Comparison, data_misfit, edge_errors, integral, worst_of
from tfi_cli.training.progress import Outcome
from tfi_cli.training.recipes import Deep

METRICS = ("loss", "boundary_error", "max_abs_error", "rel_l2_error", "max_grad_error", "error_estimate", "integral")


def metrics_of(plan: Plan, outcome: Outcome, comparisons: list[Comparison]) -> dict[str, float | None]:
    metrics: dict[str, float | None] = dict.fromkeys(METRICS)
    metrics |= {"loss": outcome.loss, "error_estimate": outcome.estimate, "relative_estimate": outcome.relative}
    if (model := outcome.model) is not None:
        settings = plan.problem.test_settings()
        metrics |= worst_of([edge_errors(model, setting) for setting in settings]) | data_misfit(model)
        metrics |= worst_of([comparison.errors() for comparison in comparisons] or [{}])
        metrics["integral"] = None if plan.problem.parameters else integral(model, {})
    return metrics


def status_of(plan: Plan, outcome: Outcome) -> tuple[str, str]:
    """A low loss alone is never success."""
    relative, tolerance = outcome.relative, plan.recipe.tolerance
    if outcome.interrupted or outcome.failed:
        return "interrupted" if outcome.interrupted else "failed", outcome.reason
    if relative is not None and not relative <= max(FAILING_ERROR, tolerance or 0):
        return "failed", f"the estimated relative error is {relative:.1e}, above {FAILING_ERROR:g}; {outcome.reason}"
    if relative is not None and tolerance is not None and relative <= tolerance:
        return "converged", outcome.reason
    return "budget_spent", outcome.reason


def warnings_of(plan: Plan, status: str, metrics: dict[str, Any]) -> list[str]:
    warnings = []
    tolerance, relative, estimate = plan.recipe.tolerance, metrics["relative_estimate"], metrics["error_estimate"]
    if status == "budget_spent" and relative is None:
        missed = f", so the tolerance {tolerance:g} cannot be confirmed" if tolerance else ""
        warnings.append(f"This problem has no sound error estimate{missed}. A low loss does not prove u right.")
    elif status == "budget_spent" and tolerance is not None:
        warnings.append(f"The tolerance {tolerance:g} was missed: the estimated relative error is {relative:.1e}.")
    against_exact = plan.problem.exact is not None and plan.settings.reference.method == "auto"
    if against_exact and estimate is not None and (metrics["max_abs_error"] or 0) > 10 * estimate:
        warnings.append(
            "`exact` is much further from u than the error estimate allows. Check that it solves this problem."
        )
    if status == "failed" and isinstance(plan.recipe, Deep) and plan.problem.second_order and relative is not None:
        warnings.append("Train for longer, or try preset=precise.")
    return warnings
