"""Numerical searches for the places where a function blows up, jumps or kinks."""

from collections.abc import Callable, Collection
from math import inf
from typing import NamedTuple

import numpy as np
import sympy
import torch
from sympy import Expr
from torch import Tensor

from tfi_cli.formula.program import hoist
from tfi_cli.formula.symbols import EIGENVALUE, EVERY, U_N
from tfi_cli.geometry.domain import Domain
from tfi_cli.geometry.polygon import Polygon

Function = Callable[[Tensor], Tensor]
Path = Callable[[Tensor], Tensor]
"""From fractions (n, M) of each of n paths to points (n, M, 2)."""


class Break(NamedTuple):
    point: Tensor
    fraction: float  # of the way along its segment
    jump: bool  # else a kink


def fixed_parts(expression: Expr) -> list[Expr]:
    """The largest parts that do not depend on u, and any constant that is no real number."""
    parts = list(hoist([expression], [*EVERY, U_N, EIGENVALUE])[1])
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


def find_blow_up(
    function: Function, domain: Domain, starts: np.ndarray, poles: np.ndarray, spared: Collection[int] = ()
) -> Tensor | None:
    """A point at which the function is not finite, or towards which it grows without bound.

    That is allowed at a vertex, at the `poles` (n, 2) and on the `spared` edges.
    """
    edges = [edge for edge in range(len(domain)) if edge not in spared]
    rim = torch.tensor(np.reshape([domain.rim(edge, np.linspace(0, 1, 17)[1:-1])[0] for edge in edges], (-1, 2)))
    for point in rim[function(rim).isinf()]:  # NaN is let pass: rounding may have put the point outside
        return point
    peak, heights = climb(lambda points: function(points).abs(), domain, starts, 22)
    allowed = [domain.rim(edge, domain.parameters(edge, peak[None].numpy()))[0] for edge in spared]
    gaps = np.abs(np.vstack([domain.vertices, poles, *allowed]) - peak.numpy()).max(axis=1)
    if (at_vertex := gaps.min() < 1e-5 * domain.diameter) and gaps.argmin() >= len(domain):
        return None
    unbounded = heights[-1] > 10 * heights[-5] or heights[-1] > 10 * heights[14] > 100 * heights[10]
    return peak if (heights[11] if at_vertex else heights[-1]) == inf or (unbounded and not at_vertex) else None


def find_breaks(function: Function, starts: Tensor, ends: Tensor, noise: float, zooms: int = 2) -> list[Break]:
    """On straight segments."""
    return breaks_along(
        function, lambda t: starts[:, None].lerp(ends[:, None], t[..., None]), len(starts), noise, zooms
    )


def breaks_along(
    function: Function, path: Path, paths: int, noise: float, zooms: int, margin: float = 0
) -> list[Break]:
    """At most one break on each path, short of its ends by the `margin`. `noise` is the rounding in the function.

    Zoom in on the largest fourth difference. Magnified 8 times, it stays as it is at a jump, shrinks about 8 times
    at a kink, and 4,096 times where the function is smooth. After two `zooms`, a layer below 1e-4 of the
    segment counts as a jump.
    """
    low, span, sizes = torch.full((paths, 1), margin, dtype=torch.float64), 1 - 2 * margin, []
    for count in (512, *[32] * zooms):
        t = low + span * torch.linspace(0, 1, count + 1, dtype=torch.float64)
        size, place = function(path(t)).diff(n=4).abs().max(dim=1)
        low, span = t.gather(1, place[:, None]), span * 4 / count
        sizes.append(size)
    broken = ((sizes[-1] > noise) & (sizes[-1] > sizes[-2] / 32)).nonzero()[:, 0].tolist()
    points = path(places := low + span / 2)[:, 0]
    return [Break(points[i], float(places[i]), bool(sizes[-1][i] > sizes[-2][i] / 2)) for i in broken]


def chords(polygon: Polygon, count: int = 256) -> tuple[Tensor, Tensor]:
    """Segments that criss-cross the polygon, just short of its boundary."""
    inner = polygon.shrunk(1e-4)
    around = np.cumsum([0, *inner.lengths]) / inner.lengths.sum()
    closed = np.concatenate([inner.vertices, inner.vertices[:1]])
    first = (np.arange(count) + 0.5) / count
    second = (first + 0.1 + 0.8 * (np.arange(count) * 0.618034 % 1)) % 1
    start, end = (torch.tensor(np.stack([np.interp(s, around, axis) for axis in closed.T], 1)) for s in (first, second))
    return start, end
