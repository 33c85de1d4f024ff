"""A problem's formulas, compiled so that each piece sees its own smooth side of every switch."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import sympy
import torch
from sympy import Expr
from torch import Tensor

from tfi_cli.formula.program import Program
from tfi_cli.formula.switches import anchored, can_jump, is_spatial
from tfi_cli.formula.symbols import EIGENVALUE, FIELD, NORMAL, OBSERVED, PLACE, SECOND, U_N, U_X, U_Y, U, X, Y
from tfi_cli.geometry.partition import Partition, Segment
from tfi_cli.geometry.polygon import Polygon
from tfi_cli.jet import Order
from tfi_cli.precise.judging.features import sharp_parts
from tfi_cli.problem.conditions import Flux, Value
from tfi_cli.problem.forms import Form, compile_form
from tfi_cli.problem.sources import shifted_by
from tfi_cli.problem.start import starting_level
from tfi_cli.problem.statement import Problem
from tfi_cli.problem.structure import has_harmonic_corners, must_balance


def place_of(points: np.ndarray, anchors: np.ndarray, material: np.ndarray | float) -> Tensor:
    """The values (8, M) of the symbols of PLACE, with no observation and no normal."""
    place = np.zeros((len(PLACE), len(points)))
    place[:2], place[3:5], place[5] = points.T, np.atleast_2d(anchors).T, material
    return torch.from_numpy(place)


@lru_cache(maxsize=4096)
def anchor_of(polygon: Polygon) -> np.ndarray:
    """Off the centre, where a switch that changes nothing is likely to lie."""
    centre = polygon.straight.centre
    return polygon.mapped((centre + 0.0731 * (polygon.vertices[0] - centre) + 0.0413 * polygon.sides[0])[None])[0][0]


@dataclass(frozen=True, eq=False)
class Equations:
    """Forms in u and the `numbers`: the unknowns, or the eigenvalue. Here u is the rest that point sources leave."""

    problem: Problem

    @cached_property
    def numbers(self) -> tuple[str, ...]:
        return (str(EIGENVALUE),) if self.problem.modes else tuple(self.problem.unknowns)

    @cached_property
    def symbols(self) -> list[sympy.Symbol]:
        return list(map(sympy.Symbol, self.numbers))

    @cached_property
    def _shift(self) -> dict[Expr, Expr]:
        return shifted_by(self.problem.fundamental) if self.problem.sources else {}

    def compiled(self, expression: Expr) -> Form:
        return compile_form(expression, self.numbers)

    @cached_property
    def equation(self) -> Expr:
        equation = anchored(self.problem.equation)
        if any(equation.diff(symbol).has(X, Y, *PLACE[3:]) for symbol in SECOND):
            return equation.xreplace(self._shift)
        return equation.xreplace({symbol: self._shift[symbol] for symbol in FIELD[:3] if self._shift})

    @property
    def count(self) -> int:
        """Of the fields."""
        return len(self.problem.equations)

    @cached_property
    def of_each_field(self) -> list["Equations"]:
        """With the values that its edges prescribe."""
        return list(map(Equations, self.problem.components)) if self.problem.system else [self]

    @cached_property
    def inside(self) -> list[Expr]:
        return [self.equation]

    @cached_property
    def order(self) -> Order:
        return max(self.compiled(self.equation).order, Order.LAPLACIAN)

    @cached_property
    def flux(self) -> tuple[Expr, Expr]:
        """What is matched across a cut. Without a jump the gradient will do, which may be better behaved."""
        x, y = flux = self.problem.flux
        xx, xy, yx, yy = (part.diff(symbol) for part in flux for symbol in (U_X, U_Y))
        nonlinear = any(slope.has(*FIELD) for slope in (xx, xy, yx, yy))
        determinant = sympy.S(xx * yy - xy * yx)
        if not (can_jump(x) or can_jump(y)) and (nonlinear or (determinant.is_Number and determinant <= 0)):
            x, y = U_X, U_Y
        return anchored(x), anchored(y)

    @cached_property
    def _across(self) -> list[list[tuple[Form, str]]]:
        matched = {"value": U, "flux": self.flux[0] * NORMAL[0] + self.flux[1] * NORMAL[1]}
        return [
            [(self.compiled(own.xreplace(shift)), kind) for kind, own in matched.items()] for shift in ({}, self._shift)
        ]

    def across(self, partition: Partition, cut: Segment) -> list[tuple[Form, str]]:
        """The value and the outward flux. A fundamental solution cancels, except on a wall or a periodic edge."""
        cells = self.problem.cells
        return self._across[cut in partition.twins or (bool(cells.walls) and set(cells.wells).isdisjoint(cut))]

    @cached_property
    def sharp(self) -> tuple[Expr, ...]:
        """The parts of the equation that can hide a feature. A point source at a node has functions of its own."""
        placed = len(self.problem.cells.wells) == len(self.problem.sources)
        return (*sharp_parts(anchored(self.problem.equation) if placed else self.equation), *self._sharp_at_first)

    @property
    def _sharp_at_first(self) -> list[Expr]:
        formulas = self.problem.time.starting_formulas if self.problem.time else []
        return [part for formula in formulas for part in sharp_parts(anchored(formula))]

    @cached_property
    def conductivity(self) -> Program:
        """Half the trace of the flux's slopes, from u, its gradient, the numbers and PLACE."""
        half_trace = (self.flux[0].diff(U_X) + self.flux[1].diff(U_Y)) / 2
        return Program([half_trace], [*FIELD[:3], *self.symbols, *PLACE])

    @cached_property
    def residuals(self) -> list[tuple[Expr, ...]]:
        """What must vanish on each edge. A value that has no formula is OBSERVED."""
        slope, found = NORMAL[0] * U_X + NORMAL[1] * U_Y, {}
        for condition in set(self.problem.cells.conditions):
            formula = anchored(condition.formula, is_spatial) if isinstance(condition, Value | Flux) else OBSERVED
            found[condition] = formula.xreplace({U_N: slope}) if isinstance(condition, Flux) else U - formula
            found[condition] = found[condition].xreplace(self._shift)
        return [(found[condition],) for condition in self.problem.cells.conditions]

    @cached_property
    def linear(self) -> bool:
        """In u, whatever the numbers are."""
        formulas = {self.equation, *self.flux, *(own for (own,) in self.residuals)}
        return not any(formula.diff(symbol).has(*FIELD) for formula in formulas for symbol in FIELD)

    @cached_property
    def has_conjugates(self) -> bool:
        """Whether the series at a vertex has terms that are not harmonic."""
        return not has_harmonic_corners(anchored(self.problem.equation))

    @cached_property
    def harmonic(self) -> bool:
        """Whether u is harmonic in each piece, in the stretched plane and but for a quadratic."""
        return not (self.problem.height or self.has_conjugates or anchored(self.problem.equation).has(*PLACE[:2]))

    @cached_property
    def has_products(self) -> bool:
        return self.has_conjugates or any(flux.formula.has(U) for flux in self.problem.fluxes.values())

    @cached_property
    def has_moving_vertices(self) -> bool:
        """Whether an unknown may change an exponent, or the jump of a value."""
        parts = [*(self.equation.diff(symbol) for symbol in SECOND), *self.flux]
        varying = any(part.has(*self.symbols) and (self.anisotropic or part.has(*PLACE[3:])) for part in parts)
        return varying or any(isinstance(c, Value) and c.formula.has(*self.symbols) for c in self.problem.conditions)

    @property
    def formulas(self) -> set[Expr]:
        """All that must vanish, inside and on the edges."""
        return {*self.inside, *(formula for own in self.residuals for formula in own)}

    @cached_property
    def has_moving_features(self) -> bool:
        return any(part.has(*self.symbols) for formula in self.formulas for part in sharp_parts(formula))

    @cached_property
    def anisotropic(self) -> bool:
        return self.order == Order.HESSIAN

    @cached_property
    def levels(self) -> list[float]:
        """That of each field."""
        return [self.level]

    def flat(self, count: int) -> Tensor:
        """The stacked jets of fields that are at their levels, at so many points."""
        jets = torch.zeros(self.count, self.order, count, dtype=torch.float64)
        jets[:, 0] = jets.new_tensor(self.levels)[:, None]
        return jets.flatten(0, 1)

    @cached_property
    def level(self) -> float:
        """A constant from which u is not too far."""
        member = self.problem.at(self.problem.unknowns)
        if self.linear or member.guess is not None or member.fluxes or not member.dirichlet:
            return 0.0 if self.linear else starting_level(self.problem)
        t = torch.linspace(0.02, 0.98, 17, dtype=torch.float64)
        return float(torch.cat([values(t) for values in member.dirichlet.values()]).mean())

    @cached_property
    def must_balance(self) -> bool:
        return must_balance(self.problem)

    @cached_property
    def pin(self) -> tuple[np.ndarray, np.ndarray]:
        """A point (1, 2), and the mixtures (m, fields, 3) of values and gradients that are held at 0 there.

        There is one for each motion that nothing else holds.
        """
        point, motions, domain = (
            anchor_of(self.problem.cells.partition.polygons()[0]),
            self.problem.freedoms,
            self.problem.domain,
        )
        values = motions[..., :1] + motions[..., 1:] @ (point - domain.bounds[0])[:, None]
        turns = np.reshape(motions[..., 1:].any(axis=(1, 2)), (-1, 1, 1))
        return point[None], np.concatenate([values * ~turns, motions[..., 1:]], axis=2)

    def material(self, points: np.ndarray) -> np.ndarray:
        regions = self.problem.regions
        return np.zeros(len(points)) if regions is None else regions.number(points)

    @cached_property
    def _principal(self) -> Program:
        return Program([self.equation.diff(s) for s in SECOND], [*FIELD, *self.symbols, *PLACE])

    def media(self, place: Tensor, numbers: Tensor) -> tuple[np.ndarray, np.ndarray]:
        """For a flat u: the `stretch` (M, 2, 2) at each place, and the conductivity (M,) in the stretched plane."""
        zero = torch.zeros_like(place[0])
        flat = [zero + (self.level or 1.0), *[zero] * 5]
        matrices, roundness = stretch(*(part.numpy() for part in self._principal(*flat, *numbers, *place)))
        k = self.conductivity(*flat[:3], *numbers, *place)[0].abs().numpy() * roundness
        return matrices, np.where((k > 0) & (k < np.inf), k, 1.0)


def stretch(xx: np.ndarray, xy: np.ndarray, yy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The maps (M, 2, 2) of determinant 1 that turn xx u_xx + xy u_xy + yy u_yy into a multiple of the Laplacian, and
    that multiple over (xx + yy) / 2. Where there is none, the identity.
    """
    with np.errstate(all="ignore"):
        a, b, c = np.array([xx, xy / 2, yy]) * 2 / (xx + yy)
        root = np.sqrt(a * c - b * b)
        matrices = np.array([[c + root, -b], [-b, a + root]]) / np.sqrt(2 * (1 + root) * root)
    elliptic = root > 1e-6
    return np.where(elliptic[:, None, None], matrices.transpose(2, 0, 1), np.eye(2)), np.where(elliptic, root, 1.0)
