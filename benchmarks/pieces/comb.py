"""Time and memory for the torsion of a comb. No two teeth are alike, so no work can be shared between them."""

from typing import Any

from benchmarks.pieces.cost import measured

GOLDEN = (5**0.5 - 1) / 2


def vertices(teeth: int) -> list[list[float]]:
    """The back, the teeth and the gaps are each a unit wide. The teeth are from 1 to 3 high."""
    points = [[0.0, 0.0], [2.0 * teeth - 1, 0.0]]
    for i in reversed(range(teeth)):
        top = round(2 + 2 * (i * GOLDEN % 1), 3)
        points += [[2 * i + 1, 1], [2 * i + 1, top], [2 * i, top], [2 * i, 1]]
    return points[:2] + points[3:-1]


def statement(teeth: int) -> dict[str, Any]:
    return {"geometry": {"vertices": vertices(teeth)}, "boundary": {"value": 0}, "pde": {"equation": "-lap(u) = 2"}}


def cost(teeth: int, tolerance: float | None) -> dict[str, Any]:
    return measured(statement(teeth), tolerance)[1]
