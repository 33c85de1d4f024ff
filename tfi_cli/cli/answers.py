"""The lines of the summary that give the answers: outputs, the range of u, and flows."""

from collections.abc import Iterator
from typing import Any

from tfi_cli.answers.reading import rounded, written

MOST_DIGITS = 7  # of what comes without an estimate of its own
MOST_SPOTS = 6
Rows = Iterator[tuple[str, str]]


def output_rows(result: dict[str, Any]) -> Rows:
    for name, value in result.get("outputs", {}).items():
        error, point = result["output_errors"][name], result["output_points"].get(name)
        if fault := result["output_faults"].get(name):
            yield name, fault
        else:
            doubt = " (no estimate)" if error is None else f" +/- {error:.1e}"
            yield name, rounded(value, error) + doubt + (f" at {written(point)}" if point else "")
    if result.get("outputs") and result["unknowns"]:
        yield "", "(for the fitted values, without their own uncertainty)"


def estimate_rows(result: dict[str, Any]) -> Rows:
    """Of a system."""
    for name, error in result.get("field_errors", {}).items() if len(result.get("fields", ())) > 1 else ():
        yield f"error of {name}", "not finite" if error is None else f"{error:.1e}"
    spots: dict[str, list[str]] = {}
    for spot in result.get("left_out", []):
        spots.setdefault(f"{', '.join(spot['fields'])} within {spot['radius']:.2g}", []).append(
            written(spot["point"], 4)
        )
    for words, points in list(spots.items())[:MOST_SPOTS]:
        yield "not judged", f"{words} of {', '.join(points) if len(points) < 3 else f'{len(points)} vertices'}"
    for first, last in (windows := result.get("times_left_out", []))[:MOST_SPOTS]:
        yield "not judged", f"t from {first:.6g} to {last:.6g}, while a start that is not smooth settles"
    if max(len(spots), len(windows)) > MOST_SPOTS:
        yield "", "and more, which result.json lists"


def _flow_rows(overview: dict[str, Any], relative: float) -> Rows:
    """A flow is a derivative, so it is given a digit fewer than u, and none that the balance belies."""
    flows, source, imbalance = overview["flows"], overview["source"], overview["imbalance"]
    largest = max((abs(flow) for flow in [*flows.values(), source] if flow is not None), default=0.0)
    error = max(largest * max(10 * relative, imbalance or 0, 10.0**-MOST_DIGITS), overview["flow_noise"])
    for name, flow in flows.items():
        yield f"flow out of {name}", overview["flow_faults"].get(name) or rounded(flow, error, MOST_DIGITS)
    if overview.get("revolved"):
        yield "", "(flows are those of a whole turn about the axis)"
    if source:
        yield "from the source", rounded(source, error, MOST_DIGITS)
    if imbalance is not None:
        yield "imbalance", f"{imbalance:.1e} of the flow"


def overview_rows(result: dict[str, Any]) -> Rows:
    if result.get("units"):
        yield "drawn in", f"{result['units']} (nothing is converted)"
    if not (overview := result.get("overview")):
        return
    field, metrics = result.get("fields", ["u"])[0], result["metrics"]
    if overview["setting"]:
        yield "at", ", ".join(f"{name} = {value:g}" for name, value in overview["setting"].items())
    for name, own in {field: overview, **overview.get("other_fields", {})}.items():
        floor = 1e-9 * max(abs(value or 0) for value in own["range"])
        error = max(result.get("field_errors", {}).get(name) or metrics["error_estimate"] or 0, floor)
        for word, value, point in zip(("least", "greatest"), own["range"], own["range_points"], strict=True):
            yield (
                f"{word} {name}",
                f"{'not finite' if value is None else rounded(value, error, 9)} at {written(point, 4)}",
            )
    if "flows" in overview:
        yield from _flow_rows(overview, metrics["relative_estimate"] or 0)
