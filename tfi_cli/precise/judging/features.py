"""The features of a formula that are too small for a piece's samples.

Interval arithmetic bounds each part of the formula on small boxes. A box in which a part may vary by much of what it
does over the whole piece is divided, until the samples have seen what the bounds allow.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr, Function

from tfi_cli.formula.bounds import Enclosure
from tfi_cli.formula.regions import Pick
from tfi_cli.formula.symbols import PLACE, SOME_STATE, Step, X, Y
from tfi_cli.geometry.polygon import Polygon, cross
from tfi_cli.precise.families.landmarks import landmarks_along, landmarks_inside

FIRST, SPLIT, ROUNDS, FOLLOWED = 16, 4, 13, 24  # boxes to a side, at first and in each round; the boxes kept


class Hidden(NamedTuple):
    """Samples of the features on a segment or a quadrilateral, with `units` (M, 1 or 2) in its unit interval or square.

    Each stands for its `shares` of that. The `core` are the corners (K, 2 or 4, 2) of the last boxes to be divided,
    which stand for `crowd` of their size.
    """

    units: np.ndarray
    shares: np.ndarray
    core: np.ndarray
    crowd: float
    parts: tuple[Expr, ...]
    known: dict[Expr, float]

    def is_peak(self, centre: np.ndarray, size: float) -> bool:
        """Whether a feature ends all round, as a front does not where a piece holds only a scrap of it."""
        if self.core.shape[1] == 2:
            return True
        lows = centre + 64 * size * (_grid(FIRST, 2) - 0.5)
        boxes = lows + 128 * size / FIRST * _grid(2, 2)[:, None]
        seen = np.tile([np.inf, -np.inf], (len(self.parts), 1))
        _doubt(self.parts, centre + size * (_grid(FIRST, 2) - 0.5)[None], self.known, seen)
        return not (np.abs(lows - centre).max(axis=1) > 22 * size)[
            _doubt(self.parts, boxes, self.known, seen) > 0.4
        ].any()

    def on(self, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points in the quadrilateral, and their areas."""
        s, t, twist = self.units[:, :1], self.units[:, 1:], corners[2] - corners[1] - corners[3] + corners[0]
        areas = cross(corners[1] - corners[0] + t * twist, corners[3] - corners[0] + s * twist)
        found = _mapped(corners, self.units), self.shares * np.abs(areas)
        points, areas = map(np.concatenate, zip(found, *landmarks_inside(self.parts, corners), strict=True))
        return points, areas


def _parts(expression: Expr) -> Iterator[Expr]:
    for part in sympy.preorder_traversal(expression.xreplace(SOME_STATE)):
        gentle = isinstance(part, sympy.sin | sympy.cos | Pick) or (part.is_Pow and part.exp in range(8))
        if part.has(X, Y) and not gentle and (isinstance(part, Function) or part.is_Pow):
            yield part
        elif part.is_Mul and len(steps := [arg for arg in part.args if arg.has(Step) and arg.has(X, Y)]) > 1:
            yield sympy.Mul(*steps)


@lru_cache(maxsize=256)
def sharp_parts(expression: Expr) -> tuple[Expr, ...]:
    """Those that can hide a peak or a front."""
    return tuple(dict.fromkeys(_parts(expression)))


@lru_cache
def _grid(count: int, dimension: int) -> np.ndarray:
    return np.indices([count] * dimension).reshape(dimension, -1).T / count


def _mapped(corners: np.ndarray, unit: np.ndarray) -> np.ndarray:
    s, t = unit[..., :1], unit[..., 1:]
    along = corners[0] + s * (corners[1] - corners[0])
    return along + t * (corners[3] + s * (corners[2] - corners[3]) - along) if len(corners) == 4 else along


def _doubt(parts: tuple[Expr, ...], boxes: np.ndarray, known: dict[Expr, float], seen: np.ndarray) -> np.ndarray:
    """For each box, the most that a part may vary in it, over the range `seen` of its samples, which this widens."""
    # Each box is followed by its centre, as a box of no size.
    low, high = (np.concatenate([bound, boxes.mean(axis=0)]) for bound in (boxes.min(axis=0), boxes.max(axis=0)))
    fixed = {symbol: (np.float64(value),) * 2 for symbol, value in (dict.fromkeys(PLACE, 0.0) | known).items()}
    bounds = Enclosure(fixed | {X: (low[:, 0], high[:, 0]), Y: (low[:, 1], high[:, 1])})
    doubt = np.zeros(count := boxes.shape[1])
    with np.errstate(all="ignore"):
        for part, extremes in zip(parts, seen, strict=True):
            least, most = (np.broadcast_to(bound, 2 * count) for bound in bounds(part))
            extremes[:] = least[count:].min(initial=extremes[0]), least[count:].max(initial=extremes[1])
            spread = extremes[1] - extremes[0] + 1e-9 * np.abs(extremes).max() + 1e-30
            doubt = np.fmax(doubt, (most[:count] - least[:count]) / spread)
    return doubt


def find_hidden(
    parts: tuple[Expr, ...], corners: np.ndarray, known: dict[Expr, float], cell: Polygon | None = None
) -> Hidden:
    """`known` has the values of the symbols other than x and y. The corners are in the `straight` form of the cell."""
    dimension = len(corners) // 2
    lows, side, shares = _grid(FIRST, dimension), 1 / FIRST, np.ones(FIRST**dimension)
    seen, found = np.tile([np.inf, -np.inf], (len(parts), 1)), [(np.empty((0, dimension)), np.empty(0))]
    core, crowd = np.empty((0, len(corners), 2)), 0.0
    for depth in range(ROUNDS if parts else 0):
        boxes = _mapped(corners, lows + 2 * side * _grid(2, dimension)[:, None])
        boxes = boxes if cell is None else cell.mapped(boxes.reshape(-1, 2))[0].reshape(boxes.shape)
        doubt = _doubt(parts, boxes, known, seen)
        settled = (doubt <= 0.6) | (depth == ROUNDS - 1)
        if depth:
            found.append((lows[settled] + side / 2, shares[settled] * side**dimension))
        if settled.all():
            break
        # A front has too many boxes to follow, so a few, spread evenly over the ranks of doubt, stand for all.
        ranked = np.flatnonzero(~settled)[np.argsort(-doubt[~settled], kind="stable")]
        starts = np.unique(np.linspace(0, len(ranked), FOLLOWED, endpoint=False).astype(int))
        core, crowd = boxes[:, ranked[starts]].swapaxes(0, 1), float(shares[ranked].sum())
        shares = np.repeat(np.add.reduceat(shares[ranked], starts), SPLIT**dimension)
        lows, side = (lows[ranked[starts], None] + side * _grid(SPLIT, dimension)).reshape(-1, dimension), side / SPLIT
    found += landmarks_along(parts, corners) if dimension == 1 else []
    units, shares = map(np.concatenate, zip(*found, strict=True))
    return Hidden(units, shares, core, crowd, parts, known)
