"""What a run reports: its metrics, and the status that follows from its error estimate."""

from collections.abc import Iterator
from typing import Any

import torch

from tfi_cli.answers.digits import trusted_digits
from tfi_cli.answers.estimate import FAILING_ERROR
from tfi_cli.answers.metrics import Comparison, data_misfit, edge_errors, integral, worst_of
from tfi_cli.config.problem import unused_constants
from tfi_cli.config.units import differing_units
from tfi_cli.job.plan import Plan
from tfi_cli.problem.conditions import Samples
from tfi_cli.problem.signs import slipped_signs
from tfi_cli.progress import Outcome
from tfi_cli.training.diagnosis import overfitting
from tfi_cli.training.recipe import Deep

METRICS = ("loss", "boundary_error", "max_abs_error", "rel_l2_error", "max_grad_error", "error_estimate", "integral")
FEW_DIGITS = 6  # from the precise recipe, whose default tolerance is an aim and no demand


def metrics_of(plan: Plan, outcome: Outcome, comparisons: list[Comparison]) -> dict[str, float | None]:
    metrics: dict[str, float | None] = dict.fromkeys(METRICS)
    metrics |= {"loss": outcome.loss, "error_estimate": outcome.estimate, "relative_estimate": outcome.relative}
    metrics |= {} if outcome.held_out is None else {"held_out_loss": outcome.held_out}
    if (model := outcome.model) is not None:
        settings = model.problem.test_settings()
        metrics |= worst_of([edge_errors(model, setting) for setting in settings]) | data_misfit(model)
        metrics |= worst_of([comparison.errors() for comparison in comparisons] or [{}])
        metrics["integral"] = None if plan.problem.parameters else integral(model, {})
    return metrics


def by_field(plan: Plan, outcome: Outcome) -> dict[str, Any]:
    """The keys that a system, or time, adds to result.json."""
    keys: dict[str, Any] = {}
    if plan.problem.system:
        keys["field_errors"] = dict(zip(plan.problem.fields, outcome.estimates, strict=False))
        keys["left_out"] = list(outcome.left_out)
    if plan.problem.time:
        keys["time_reached"] = outcome.model and outcome.model.problem.parameters["t"][1]
        keys["times_left_out"] = list(map(list, outcome.unjudged))
    return keys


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


def _doubtful_input(plan: Plan, misfit: float | None) -> Iterator[str]:
    problem = plan.problem
    if plan.missed_by_exact:
        yield (
            f"`exact` does not solve this problem: it misses {plan.missed_by_exact}. The error metrics do not use it. "
            "Correct it, or set exact=null."
        )
    yield from problem.warnings
    yield from slipped_signs(problem)
    yield from differing_units(plan.config)
    for name in unused_constants(plan.settings):
        yield f"constants.{name} appears in no formula."
    for edge, samples in enumerate(problem.conditions):
        if isinstance(samples, Samples):
            spline = samples.on(problem.domain, edge)(torch.linspace(0, 1, 2000, dtype=torch.float64))
            low, high, least, most = float(spline.min()), float(spline.max()), min(samples.values), max(samples.values)
            if high - low > 1.05 * (most - least) + 1e-9 * abs(most):
                yield f"On edge {problem.labels[edge]} the spline overshoots its samples: {low:.4g} to {high:.4g}."
    if problem.data is not None and misfit is not None:
        values = problem.data.values
        if misfit > 0.3 * values.std() + 1e-3 * abs(values.mean()):
            yield (
                f"u misses the data by {misfit:.3g}, and they vary by {values.std():.3g}. "
                "Check the data, the equation and their units, or try other starting values."
            )


def warnings_of(plan: Plan, status: str, metrics: dict[str, Any], explained: bool = False) -> list[str]:
    """If `explained`, the solver has already said what is amiss."""
    warnings = list(_doubtful_input(plan, metrics.get("data_misfit")))
    tolerance, relative, estimate = plan.recipe.tolerance, metrics["relative_estimate"], metrics["error_estimate"]
    if status == "budget_spent" and relative is None:
        missed = f", so the tolerance {tolerance:g} cannot be confirmed" if tolerance else ""
        warnings.append(f"This problem has no sound error estimate{missed}. A low loss does not prove u right.")
    elif status == "budget_spent" and plan.settings.tolerance is not None:
        warnings.append(f"The tolerance {tolerance:g} was missed: the estimated relative error is {relative:.1e}.")
    elif status == "budget_spent" and not isinstance(plan.recipe, Deep) and trusted_digits(relative) < FEW_DIGITS:
        warnings.append(
            f"Fewer than {FEW_DIGITS} digits can be trusted: the estimated relative error is {relative:.1e}. "
            "If that is enough, set tolerance above it."
        )
    if plan.judged_by_exact and estimate is not None and (metrics["max_abs_error"] or 0) > 10 * estimate:
        warnings.append(
            "`exact` is much further from u than the error estimate allows. Check that it is the solution you want."
        )
    if estimate is None and (metrics["rel_l2_error"] or 0) > 0.1:
        warnings.append(f"u is {metrics['rel_l2_error']:.0%} away from the reference. It may be another solution.")
    short = status == "failed" or (status == "budget_spent" and tolerance is not None)
    if short and isinstance(plan.recipe, Deep) and plan.problem.second_order and relative is not None and not explained:
        overfitted = None if plan.recipe.loss.ritz else overfitting(metrics["loss"], metrics.get("held_out_loss"))
        warnings += [overfitted] if overfitted else ["Train for longer, or try preset=precise."] * (status == "failed")
    return warnings
