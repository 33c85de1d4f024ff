import pytest
from catalogue import plan, problem

from tfi_cli.cli.terminal import summarise
from tfi_cli.job.verdict import METRICS, status_of, warnings_of
from tfi_cli.progress import Outcome


@pytest.mark.parametrize(
    ("keys", "relative", "status", "warning"),
    [
        ({}, 5e-11, "converged", None),
        ({}, 4e-10, "budget_spent", None),
        ({}, 1e-6, "budget_spent", None),
        ({}, 2e-6, "budget_spent", "Fewer than 6 digits"),
        ({"tolerance": 1e-10}, 4e-10, "budget_spent", "1e-10 was missed"),
        ({"tolerance": 1e-4}, 2e-5, "converged", None),
        ({"preset": "paper"}, 2e-3, "budget_spent", None),
        ({"preset": "paper", "tolerance": 1e-4}, 2e-3, "budget_spent", "0.0001 was missed"),
    ],
)
def test_only_a_tolerance_that_was_set_or_few_digits_warn(keys, relative, status, warning):
    built = plan(problem(), **keys)
    assert status_of(built, Outcome(None, 0, "", relative, relative))[0] == status
    warnings = warnings_of(built, status, dict.fromkeys(METRICS) | {"relative_estimate": relative})
    assert [warning in text for text in warnings] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("status", "relative", "eigenvalues", "headline"),
    [
        ("budget_spent", 4e-10, [], "9 digits of u can be trusted"),
        ("converged", 0.0, [], "15 digits of u"),
        ("converged", 0.05, [], "1 digit of u"),
        ("interrupted", 3.0, [], "0 digits of u"),
        ("converged", 1e-10, [19.7], "10 digits of the eigenvalues"),
        ("budget_spent", None, [], "no error estimate"),
        ("failed", 1e-12, [], "the answer cannot be trusted"),
    ],
)
def test_the_summary_leads_with_the_digits(status, relative, eigenvalues, headline, capsys):
    result = {"name": "plate", "status": status, "reason": "why", "warnings": [], "unknowns": {}}
    result |= {"metrics": {"relative_estimate": relative}, "eigenvalues": eigenvalues}
    summarise(result | {"seconds": {"total": 1, "train": 1}}, None)
    first, second, *_ = capsys.readouterr().out.splitlines()
    assert first.startswith(f"plate: {headline}") and second == f"Status: {status} (why)"
