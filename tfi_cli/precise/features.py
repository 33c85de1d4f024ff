"""Points on the features of a formula that are too small for a piece's samples.

Interval arithmetic bounds each part of the formula on small boxes. A box in which a part may vary by much of what it
does over the whole piece is divided, until the samples have seen what the bounds allow.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import sympy
from sympy import Expr, Function

from tfi_cli.formula.bounds import Enclosure
from tfi_cli.formula.regions import Pick
from tfi_cli.formula.symbols import FIELD, PLACE, Step, X, Y
from tfi_cli.precise.landmarks import landmarks_along, landmarks_inside

FIRST, SPLIT, ROUNDS, FOLLOWED = 16, 4, 13, 24
_STATE = {symbol: sympy.Float(0.37 + i / 10) for i, symbol in enumerate(FIELD)}


def _parts(expression: Expr) -> Iterator[Expr]:
    for part in sympy.preorder_traversal(expression.xreplace(_STATE)):
        gentle = isinstance(part, sympy.sin | sympy.cos | Pick) or (part.is_Pow and part.exp in range(8))
        if part.has(X, Y) and not gentle and (isinstance(part, Function) or part.is_Pow):
            yield part
        elif part.is_Mul and len(steps := [arg for arg in part.args if arg.has(Step) and arg.has(X, Y)]) > 1:
            yield sympy.Mul(*steps)


@lru_cache(maxsize=256)
def sharp_parts(expression: Expr) -> tuple[Expr, ...]:
    """Those that can hide a peak or a front."""
    return tuple(dict.fromkeys(_parts(expression)))


def _grid(count: int, dimension: int) -> np.ndarray:
    return np.indices([count] * dimension).reshape(dimension, -1).T / count


def _mapped(corners: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """From [0, 1] to a segment, or from its square to a quadrilateral."""
    s, t = unit[..., :1], unit[..., 1:]
    along = corners[0] + s * (corners[1] - corners[0])
    return along + t * (corners[3] + s * (corners[2] - corners[3]) - along) if len(corners) == 4 else along


def hidden_points(
    parts: tuple[Expr, ...], corners: np.ndarray, known: dict[Expr, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Where the parts change faster than samples show, on a segment or a quadrilateral: the coordinates (M, 1 or 2) in
    its unit interval or square, and the share of that for which each stands. `known` has the other symbols' values.
    """
    dimension = len(corners) // 2
    lows, side, shares = _grid(FIRST, dimension), 1 / FIRST, np.ones(FIRST**dimension)
    fixed = {symbol: (np.float64(value),) * 2 for symbol, value in (dict.fromkeys(PLACE, 0.0) | known).items()}
    seen, found = np.tile([np.inf, -np.inf], (len(parts), 1)), [(np.empty((0, dimension)), np.empty(0))]
    for depth in range(ROUNDS if parts else 0):
        boxes = _mapped(corners, lows + 2 * side * _grid(2, dimension)[:, None])
        (x, y), middles = boxes.transpose(2, 0, 1), boxes.mean(axis=0)
        bounds = Enclosure(fixed | {X: (x.min(0), x.max(0)), Y: (y.min(0), y.max(0))})
        samples = Enclosure(fixed | {axis: (middles[:, i],) * 2 for i, axis in enumerate((X, Y))})
        doubt = np.zeros(len(lows))
        with np.errstate(all="ignore"):
            for part, extremes in zip(parts, seen, strict=True):
                values, (least, most) = samples(part)[0], bounds(part)
                extremes[:] = np.min(values, initial=extremes[0]), np.max(values, initial=extremes[1])
                spread = extremes[1] - extremes[0] + 1e-9 * np.abs(extremes).max() + 1e-100
                doubt = np.fmax(doubt, (most - least) / spread)
        doubtful = np.flatnonzero((doubt > 0.6) & (depth < ROUNDS - 1))
        if depth:
            settled = np.setdiff1d(np.arange(len(lows)), doubtful)
            found.append((lows[settled] + side / 2, shares[settled] * side**dimension))
        if not len(doubtful):
            break
        # A front has too many boxes to follow, so a few, spread evenly over the ranks of doubt, stand for all.
        ranked = doubtful[np.argsort(-doubt[doubtful], kind="stable")]
        starts = np.unique(np.linspace(0, len(ranked), FOLLOWED, endpoint=False).astype(int))
        shares = np.repeat(np.add.reduceat(shares[ranked], starts), SPLIT**dimension)
        lows, side = (lows[ranked[starts], None] + side * _grid(SPLIT, dimension)).reshape(-1, dimension), side / SPLIT
    found += landmarks_along(parts, corners) if dimension == 1 else []
    units, shares = map(np.concatenate, zip(*found, strict=True))
    return units, shares


def hidden_inside(
    parts: tuple[Expr, ...], corners: np.ndarray, known: dict[Expr, float]
) -> tuple[np.ndarray, np.ndarray]:
    """The same for a quadrilateral, as points and areas."""
    units, shares = hidden_points(parts, corners, known)
    s, t = units[:, :1], units[:, 1:]
    twist = corners[2] - corners[1] - corners[3] + corners[0]
    a, b = corners[1] - corners[0] + t * twist, corners[3] - corners[0] + s * twist
    found = _mapped(corners, units), shares * np.abs(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0])
    points, areas = map(np.concatenate, zip(found, *landmarks_inside(parts, corners), strict=True))
    return points, areas
