"""The problems, as -lap u + reaction(u) = source, in a form that every peer can use.

Each formula takes a module `m` that has sin, cos and exp, so that it serves torch and NGSolve alike.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import cosh, pi, sinh
from typing import Any

Formula = Callable[[Any, Any, Any], Any]
SQUARE = [(0.0, 0.0), (1.0, 0.0), (1.0, 1.0), (0.0, 1.0)]
PENTAGON = [(0.0, 0.0), (1.0, 0.0), (1.0, 0.5), (0.5, 1.0), (0.0, 0.5)]


@dataclass(frozen=True)
class Case:
    """`lift` has the boundary values and nothing more of the solution; `bubble` vanishes on the boundary.

    The pentagon has none: with the product of its edge distances the PINN peers stall at 2e-2, so they use a penalty.
    """

    vertices: list[tuple[float, float]]
    lift: Formula
    bubble: Formula | None
    source: Formula
    exact: Formula | None
    nonlinear: bool = False  # the reaction is exp(u), else 0


def _square_bubble(m: Any, x: Any, y: Any) -> Any:
    return 16 * x * (1 - x) * y * (1 - y)


def _zero(m: Any, x: Any, y: Any) -> Any:
    return 0 * x


def _layers(m: Any, x: Any, y: Any) -> Any:
    def layer(s: Any, t: Any) -> Any:
        return m.sin(10 * pi * s) * (m.exp(10 * pi * (t - 0.5)) + m.exp(10 * pi * (0.5 - t))) / (2 * cosh(5 * pi))

    return layer(x, y) + layer(y, x)


def _waves(m: Any, x: Any, y: Any) -> Any:
    return 1 + m.sin(4 * pi * x) * m.cos(4 * pi * y)


CASES = {
    "laplace_square": Case(
        SQUARE,
        lambda m, x, y: y * m.sin(pi * x),
        _square_bubble,
        _zero,
        lambda m, x, y: (m.exp(pi * y) - m.exp(-pi * y)) * m.sin(pi * x) / (2 * sinh(pi)),
    ),
    "laplace_oscillatory": Case(
        SQUARE, lambda m, x, y: m.sin(10 * pi * x) + m.sin(10 * pi * y), _square_bubble, _zero, _layers
    ),
    "nonlinear_poisson": Case(
        SQUARE,
        lambda m, x, y: 1 + m.sin(4 * pi * x),
        _square_bubble,
        lambda m, x, y: 32 * pi**2 * (_waves(m, x, y) - 1) + m.exp(_waves(m, x, y)),
        _waves,
        nonlinear=True,
    ),
    "torsion_pentagon": Case(
        PENTAGON,
        _zero,
        None,
        lambda m, x, y: 1 + 0 * x,
        None,
    ),
}

L_SHAPE = Case(
    [(0.0, 0.0), (2.0, 0.0), (2.0, 1.0), (1.0, 1.0), (1.0, 2.0), (0.0, 2.0)], lambda m, x, y: x * x, None, _zero, None
)
"""For tfi and NGSolve only."""
