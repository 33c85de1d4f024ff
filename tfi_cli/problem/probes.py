"""Numerical searches for the places where a function blows up, jumps or kinks."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np
import sympy
import torch
from sympy import Expr
from torch import Tensor

from tfi_cli.formula.program import hoist, of_position
from tfi_cli.formula.symbols import EIGENVALUE, FIELD, U_N, Step, X, Y
from tfi_cli.geometry.mesh import fan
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


def climb(function: Function, polygon: Polygon, rounds: int) -> tuple[Tensor, list[float]]:
    """The highest point, and the height after each round of zooming in on it 4 times. NaN counts as highest."""
    points, step, heights = torch.tensor(fan(polygon, 4000).points), polygon.diameter / 100, []
    window = torch.cartesian_prod(*[torch.arange(-4.0, 5, dtype=torch.float64)] * 2)
    for _ in range(rounds):
        values = function(points).nan_to_num(inf, inf, -inf)
        peak = points[values.argmax()]
        heights.append(float(values.max()))
        points, step = peak + step * window, step / 4
        points = torch.cat([peak[None], points[polygon.depths(points.numpy()).min(axis=0) > 16 * polygon.resolution]])
    return peak, heights


def find_blow_up(function: Function, polygon: Polygon) -> Tensor | None:
    """A point, other than a vertex, at which the function is not finite or towards which it grows without bound."""
    t = torch.linspace(0, 1, 17, dtype=torch.float64)[1:-1]
    rim = torch.cat([polygon.along(edge, t) for edge in range(len(polygon))])
    for point in rim[function(rim).isinf()]:  # NaN is let pass: rounding may have put the point outside
        return point
    peak, heights = climb(lambda points: function(points).abs(), polygon, 12)
    at_vertex = np.abs(polygon.vertices - peak.numpy()).max(axis=1).min() < 1e-5 * polygon.diameter
    return peak if heights[-1] == inf or (heights[-1] > 10 * heights[4] and not at_vertex) else None


def find_spots(expression: Expr, polygon: Polygon) -> np.ndarray:
    """Points (k, 2) where a small feature would be: the extremes of each exponent, switch and other fixed part."""
    inner = [atom.args[0] for atom in expression.atoms(Step, sympy.exp, sympy.tanh)]
    parts = [part for part in dict.fromkeys([*inner, *fixed_parts(expression)]) if part.free_symbols <= {X, Y}][:40]
    peaks = [climb(of_position(sign * part), polygon, 6)[0].tolist() for part in parts for sign in (1, -1)]
    points = np.array(peaks).reshape(-1, 2)
    return points[np.linalg.norm(points[:, None] - polygon.vertices, axis=2).min(axis=1) > 1e-3 * polygon.diameter]


def find_breaks(function: Function, starts: Tensor, ends: Tensor, noise: float) -> list[Break]:
    """At most one break on each segment. `noise` is the size of the rounding in the function's values.

    Zoom in on the largest fourth difference. Magnified 8 times, it stays as it is at a jump, shrinks about 8 times
    at a kink, and 4,096 times where the function is smooth. A layer below 1e-4 of the segment counts as a jump.
    """
    low, span, sizes = torch.zeros(len(starts), 1, dtype=torch.float64), 1.0, []
    for count in (512, 32, 32):
        t = low + span * torch.linspace(0, 1, count + 1, dtype=torch.float64)
        size, place = function(torch.lerp(starts[:, None], ends[:, None], t[..., None])).diff(n=4).abs().max(dim=1)
        low, span = t.gather(1, place[:, None]), span * 4 / count
        sizes.append(size)
    broken = ((sizes[2] > noise) & (sizes[2] > sizes[1] / 32)).nonzero()[:, 0].tolist()
    places = (low[:, 0] + span / 2).tolist()
    return [Break(starts[i].lerp(ends[i], places[i]), places[i], bool(sizes[2][i] > sizes[1][i] / 2)) for i in broken]


def chords(polygon: Polygon, count: int = 256) -> tuple[Tensor, Tensor]:
    """Segments that criss-cross the polygon, just short of its boundary."""
    inner = polygon.shrunk(1e-4)
    around = np.cumsum([0, *inner.lengths]) / inner.lengths.sum()
    closed = np.concatenate([inner.vertices, inner.vertices[:1]])
    first = (np.arange(count) + 0.5) / count
    second = (first + 0.1 + 0.8 * (np.arange(count) * 0.618034 % 1)) % 1
    start, end = (torch.tensor(np.stack([np.interp(s, around, axis) for axis in closed.T], 1)) for s in (first, second))
    return start, end
