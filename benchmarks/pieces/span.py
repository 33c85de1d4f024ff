"""Time, memory and error for the bundled membrane, over more and more periods of its slower mode."""

from typing import Any

from benchmarks.pieces.cost import measured


def cost(periods: int, tolerance: float | None) -> dict[str, Any]:
    solution, spent = measured({"experiment": "membrane", "time": {"end": f"{periods}*sqrt(2)"}}, tolerance)
    return spent | {"error": solution.metrics["max_abs_error"]}
