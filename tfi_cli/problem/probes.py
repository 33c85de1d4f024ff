"""Numerical searches for the places where a function blows up, jumps or kinks."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np
import sympy
import torch
from sympy import Expr
from torch import Tensor

from tfi_cli.formula.program import hoist
from tfi_cli.formula.symbols import EIGENVALUE, FIELD, U_N
from tfi_cli.geometry.domain import Domain
from tfi_cli.geometry.polygon import Polygon

Function = Callable[[Tensor], Tensor]


class Break(NamedTuple):
    point: Tensor
    fraction: float  # of the way along its segment
    jump: bool  # else a kink


def fixed_parts(expression: Expr) -> list[Expr]:
    """The largest parts that do not depend on u, and any constant that is no real number."""
    parts = list(hoist([expression], [*FIELD, U_N, EIGENVALUE])[1])
    return parts + [atom for atom in (sympy.zoo, sympy.nan, sympy.I, sympy.oo, -sympy.oo) if expression.has(atom)]


def climb(function: Function, domain: Domain, starts: np.ndarray, rounds: int) -> tuple[Tensor, list[float]]:
    """The highest point, and the height after each round of zooming in on it 4 times. NaN counts as highest."""
    points, step, heights = torch.tensor(starts), domain.diameter / 100, []
    window = torch.cartesian_prod(*[torch.arange(-4.0, 5, dtype=torch.float64)] * 2)
    for _ in range(rounds):
        values = function(points).nan_to_num(inf, inf, -inf)
        peak = points[values.argmax()]
        heights.append(float(values.max()))
        points, step = peak + step * window, step / 4
        points = torch.cat([peak[None], points[domain.holds_clearly(points.numpy())]])
    return peak, heights


def find_blow_up(function: Function, domain: Domain, starts: np.ndarray) -> Tensor | None:
    """A point, other than a vertex, at which the function is not finite or towards which it grows without bound."""
    rim = torch.tensor(domain.vertices + np.linspace(0, 1, 17)[1:-1, None, None] * domain.sides).flatten(0, 1)
    for point in rim[function(rim).isinf()]:  # NaN is let pass: rounding may have put the point outside
        return point
    peak, heights = climb(lambda points: function(points).abs(), domain, starts, 22)
    at_vertex = np.abs(domain.vertices - peak.numpy()).max(axis=1).min() < 1e-5 * domain.diameter
    unbounded = heights[-1] > 10 * heights[-5] or heights[-1] > 10 * heights[14] > 100 * heights[10]
    return peak if (heights[11] if at_vertex else heights[-1]) == inf or (unbounded and not at_vertex) else None


def find_breaks(function: Function, starts: Tensor, ends: Tensor, noise: float, zooms: int = 2) -> list[Break]:
    """At most one break on each segment. `noise` is the size of the rounding in the function's values.

    Zoom in on the largest fourth difference. Magnified 8 times, it stays as it is at a jump, shrinks about 8 times
    at a kink, and 4,096 times where the function is smooth. After two `zooms`, a layer below 1e-4 of the
    segment counts as a jump.
    """
    low, span, sizes = torch.zeros(len(starts), 1, dtype=torch.float64), 1.0, []
    for count in (512, *[32] * zooms):
        t = low + span * torch.linspace(0, 1, count + 1, dtype=torch.float64)
        size, place = function(torch.lerp(starts[:, None], ends[:, None], t[..., None])).diff(n=4).abs().max(dim=1)
        low, span = t.gather(1, place[:, None]), span * 4 / count
        sizes.append(size)
    broken = ((sizes[-1] > noise) & (sizes[-1] > sizes[-2] / 32)).nonzero()[:, 0].tolist()
    places = (low[:, 0] + span / 2).tolist()
    return [Break(starts[i].lerp(ends[i], places[i]), places[i], bool(sizes[-1][i] > sizes[-2][i] / 2)) for i in broken]


def chords(polygon: Polygon, count: int = 256) -> tuple[Tensor, Tensor]:
    """Segments that criss-cross the polygon, just short of its boundary."""
    inner = polygon.shrunk(1e-4)
    around = np.cumsum([0, *inner.lengths]) / inner.lengths.sum()
    closed = np.concatenate([inner.vertices, inner.vertices[:1]])
    first = (np.arange(count) + 0.5) / count
    second = (first + 0.1 + 0.8 * (np.arange(count) * 0.618034 % 1)) % 1
    start, end = (torch.tensor(np.stack([np.interp(s, around, axis) for axis in closed.T], 1)) for s in (first, second))
    return start, end
