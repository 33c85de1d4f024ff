"""The values of a formula for one or more solutions, each point on its own cell's side of every interface."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from sympy import Expr
from torch import Tensor

from tfi_cli.answers.patches import Layout, Patches
from tfi_cli.answers.reading import Point
from tfi_cli.formula.program import Program
from tfi_cli.formula.switches import SWITCHES, anchored, is_drawn, is_straight, margin, ovals_of
from tfi_cli.formula.symbols import EVERY, PLACE, X, Y
from tfi_cli.geometry.locate import Locator
from tfi_cli.jet import Order
from tfi_cli.precise.judging.features import find_hidden, sharp_parts
from tfi_cli.precise.pieces.crew import on_each
from tfi_cli.precise.solution import Pieces
from tfi_cli.precise.stepping.evolution import Evolution
from tfi_cli.problem.forms import channels_of, in_channels, orders_needed
from tfi_cli.problem.interfaces import formula_ovals
from tfi_cli.problem.statement import Problem, Setting
from tfi_cli.progress import Solved
from tfi_cli.trial.model import Model

MANY_POINTS = 200  # in a piece, from which on its sines outweigh the Python that threads cannot share
SAFETY = 3.0  # times the distance from a finer solution


@dataclass(frozen=True, eq=False)
class Field:
    """One mode or member of a solution. Unless `lifted`, pieces leave out the lift, which is below their error."""

    model: Solved
    setting: Setting
    mode: int = 0
    lifted: bool = True

    @cached_property
    def member(self) -> Problem:
        return self.model.problem.at({**self.setting, **self.model.unknown_values()})

    def layout(self, formula: Expr) -> Layout:
        single = isinstance(self.model, Model) and self.model.unknowns.dtype == torch.float32
        resolution = self.member.domain.resolution * (2**29 if single else 1)
        return Layout(self.member, self.model.pieces(self.setting), formula, resolution)

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.model.pieces(self.setting).polygons(), 1e-6 * self.member.domain.diameter)

    @torch.no_grad()
    def jets(self, points: np.ndarray, inside: np.ndarray, order: Order, field: int = 0) -> Tensor:
        """(channels, M). A point of an interface takes the side on which its twin `inside` lies."""
        if not len(points):
            return torch.empty(order, 0, dtype=torch.float64)
        if isinstance(model := self.model, Evolution) and self.setting["t"] > model.times[0]:
            model = model.frame(self.setting["t"])
        if not isinstance(model, Pieces):
            sided = inside if self.member.cells.walls else points
            return model.jet(torch.from_numpy(sided), order, self.setting, self.mode, field).data.double()
        jets, cells = torch.empty(order, len(points), dtype=torch.float64), list(model.partition.cycles)
        pieces, groups = model, list(self._locator.groups(inside))

        def fill(i: int, rows: np.ndarray) -> None:
            own = torch.from_numpy(points[rows])
            if self.lifted:
                jets[:, rows] = pieces.jet_in(cells[i], own, order, self.mode, field)
            else:
                jets[:, rows] = pieces.within(cells[i], own, order, slice(self.mode, self.mode + 1), field)[:, 0]

        if self.lifted or len(points) < MANY_POINTS * len(groups):  # neighbours share the traces of a lift
            for group in groups:
                fill(*group)
        else:
            on_each(fill, *zip(*groups, strict=True))
        return jets + model.known(torch.from_numpy(points), order)


class Sampler:
    """A formula on some patches. The first of the `fields` is the solution, and the others are ever finer witnesses.

    A singular term that is below the `noise` is taken for an error.
    """

    def __init__(self, formula: Expr, fields: Sequence[Field], patches: Patches, noise: float = 0.0) -> None:
        self.noise = noise
        ovals = formula_ovals(fields[0].member.inner_formulas)

        def is_followed(switch: Expr) -> bool:
            """By the sides of the patches, which are cut along any line but only along the problem's own ellipses."""
            return is_straight(switch) or (is_drawn(switch) and all(oval in ovals for oval in ovals_of(switch) or ()))

        self.formula, self.fields, self.patches = in_channels(anchored(formula, is_followed)), fields, patches
        self._orders = orders_needed(self.formula)
        self._program = Program([self.formula], [*PLACE, *channels_of(self._orders)])
        regions = fields[0].member.regions
        materials = np.zeros(len(patches)) if regions is None else regions.number(patches.anchors)
        self._known = np.column_stack([np.zeros(len(patches)), patches.anchors, materials, patches.normals])

    @property
    def is_rough(self) -> bool:
        """Whether the formula may jump or kink inside a patch."""
        return any(margin(switch).has(X, Y, *EVERY) for switch in self.formula.atoms(*SWITCHES))

    def __call__(self, which: np.ndarray, s: np.ndarray, t: np.ndarray, count: int | None = None) -> np.ndarray:
        """(fields, ...) for arguments that broadcast; only the first `count` fields, if that is given."""
        shape = np.broadcast_shapes(which.shape, s.shape, t.shape)
        which, s, t = (np.broadcast_to(part, shape).ravel() for part in (which, s, t))
        points, normals, _ = self.patches.frames(which, s, t)
        inside = points + self.patches.nudges[which, None] * (self.patches.anchors[which] - points)
        place, rows = torch.from_numpy(np.hstack([points, self._known[which, :-2], normals]).T), []
        for field in self.fields[:count]:
            jets = [own for j, order in self._orders.items() for own in field.jets(points, inside, order, j)]
            rows.append(self._program(*place, *jets)[0].numpy())
        # A witness may stray from the domain of a root by its rounding.
        return np.where(np.isnan(rows), rows[0], rows).reshape(len(rows), *shape)

    def point(self, which: int, s: float, t: float) -> Point:
        """Without the rounding that would hide a 0."""
        point, domain = self.patches.points(np.array(which), np.array(s), np.array(t)), self.fields[0].member.domain
        x, y = np.where(np.abs(point) < max(domain.tolerance, 1e-9 * domain.width), 0.0, point).tolist()
        return x, y

    def apex(self, which: int) -> Point:
        return self.point(which, np.inf if self.patches.layers[which] else 0.0, 0.0)

    def probes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Points on features of the formula that samples may miss: their patch, s and t, and their area or length."""
        patches, parts, found = self.patches, sharp_parts(self.formula), [np.empty((4, 0))]
        for i in range(len(patches) if parts else 0):
            corners = patches.apexes[i] + np.vstack([[0, 0], patches.legs[i], [0, 0]])[: 2 * patches.dimension]
            units, shares, *_ = find_hidden(
                parts, corners, dict(zip(PLACE[2:], self._known[i], strict=True)), patches.maps[i]
            )
            r, which = units[:, 0], np.full(len(units), i)
            sizes = shares * patches.sizes[i] * (2 * r if patches.dimension == 2 else 1)
            found.append(np.stack([which, patches.coordinate(which, r), units[:, -1], sizes]))
        which, s, t, sizes = np.hstack(found)
        return which.astype(int), s, t, sizes


def doubts(values: np.ndarray) -> np.ndarray:
    """The error of the solution's values, from those (fields, ...) of all fields."""
    with np.errstate(invalid="ignore"):
        return SAFETY * np.nan_to_num(np.abs(values - values[-1]), nan=0, posinf=np.inf).max(axis=0)
