"""The lines of the summary that tell of the unknowns."""

from collections.abc import Iterator
from math import floor, log10
from typing import Any

MOST_CORRELATIONS = 5


def _to_its_digits(value: float, error: float) -> str:
    """Down to the second digit of the error, and at most 12 digits."""
    if not error:
        return f"{value:.12g}"
    place = floor(log10(error)) - 1
    if not (rounded := round(value, -place)):
        return "0"
    if place >= 0 and abs(rounded) < 1e6:
        return f"{rounded:.0f}"
    digits = floor(log10(abs(rounded))) - place + 1
    return f"{rounded:#.{min(digits, 12)}g}".replace(".e", "e").rstrip(".")


def unknown_rows(result: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """The noise of the data and the error of the solver are given apart."""
    for name, value in result["unknowns"].items():
        noise, solver = (result.get(key, {}).get(name) for key in ("uncertainties", "unknown_errors"))
        if value is None:
            yield name, "not finite"
        elif result["status"] in ("failed", "interrupted"):
            yield name, f"{value:.3g} when the fit stopped"
        elif solver is None:
            yield name, f"{value:.12g}"
        else:
            errors = [] if noise is None else [f"{_to_its_digits(noise, noise)} (noise)"]
            errors += [f"{solver:.0e} (solver)"] if solver else []
            yield name, " +/- ".join([_to_its_digits(value, max(noise or 0, solver)), *errors])
    for a, b, correlation in result.get("correlations", [])[:MOST_CORRELATIONS]:
        yield f"{a} and {b}", f"correlation {correlation:+.4f}"
