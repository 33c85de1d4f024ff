"""Harmonic coordinates: for each vertex, the solution that is 1 there and falls linearly to 0 along its two edges.

They are one factorisation with a load for each vertex. They solve div(k grad) = 0 where k jumps, so that any smooth
function of them has a continuous flux. They are then insulated on flux edges, along which u has a kink too.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from math import inf
from typing import Any

import numpy as np
import shapely
import sympy
import torch
from torch import Tensor

from tfi_cli.errors import InputError
from tfi_cli.formula.switches import can_jump
from tfi_cli.formula.symbols import FIELD, U_N, U_X, U_Y, X, Y, total_derivative
from tfi_cli.geometry.domain import Domain
from tfi_cli.jet import Jet, Order
from tfi_cli.precise.pieces.patchwork import Patchwork
from tfi_cli.precise.pieces.piece import Piece
from tfi_cli.precise.refining.growth import Growth
from tfi_cli.precise.sizes import QUICK, LeastSquares
from tfi_cli.precise.solution import Pieces
from tfi_cli.precise.solving.forward import forward
from tfi_cli.precise.solving.newton import EXACT, first_jets, linearised
from tfi_cli.problem.conditions import Condition, Flux, Samples
from tfi_cli.problem.statement import Problem
from tfi_cli.progress import Observer, State

TOLERANCE, WORST = 1e-8, 1e-4  # what is asked of the coordinates, and what is still taken
SKIN = 1e-6  # of the diameter: the depth within which the coordinates are bent onto their values on the edges
KEPT = 64  # sets of points, at which a network that trains by autograd asks for them again and again
_GOLDEN = (5**0.5 - 1) / 2


def _hats(domain: Domain, edges: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The coordinates (M, n) at parameters of edges."""
    hats, rows = np.zeros((len(t), len(domain))), np.arange(len(t))
    hats[rows, edges], hats[rows, domain.following[edges]] = 1 - t, t
    return hats


def _problem(problem: Problem) -> Problem:
    """Of one mixture of the coordinates, in which each has its part."""
    flux, member = (U_X, U_Y), problem.at({**problem.typical_setting(), **problem.unknowns}).cornered
    slopes = [[part.diff(symbol) for symbol in (U_X, U_Y)] for part in member.flux]
    if any(map(can_jump, member.flux)) and not sympy.Matrix(slopes).has(*FIELD):
        flux = slopes[0][0] * U_X + slopes[0][1] * U_Y, slopes[1][0] * U_X + slopes[1][1] * U_Y
    values = np.arange(1, len(member.domain) + 1) * _GOLDEN % 1
    conditions: tuple[Condition, ...] = tuple(
        Samples((0.0, 1.0), pair) for pair in zip(values, values[member.domain.following], strict=True)
    )
    if flux != (U_X, U_Y) and member.dirichlet:
        conditions = tuple(Flux(U_N) if edge in member.fluxes else own for edge, own in enumerate(conditions))
    equation = total_derivative(flux[0], 0) + total_derivative(flux[1], 1)
    regions = member.regions if equation.has(X, Y) else None
    return Problem(member.loops, member.labels, conditions, equation, holes=member.holes, regions=regions, flux=flux)


def _loads(work: Patchwork, piece: Piece) -> Tensor:
    domain, fixed = work.equations.problem.domain, work.equations.problem.dirichlet
    loads = np.zeros((len(piece.rows), len(domain)))
    for block in (block for block in piece.rows.blocks if work.partition.edges.get(block.segment) in fixed):
        edge = work.partition.edges[block.segment]
        t = domain.parameters(edge, piece.rows.points[block.rows].numpy())
        loads[block.rows] = _hats(domain, np.full(len(t), edge), t)
    return torch.from_numpy(loads)


@dataclass(frozen=True, eq=False)
class Harmonic:
    """Autograd sees their first two derivatives."""

    pieces: Pieces
    _kept: dict[tuple[bytes, Order], Tensor] = field(default_factory=dict)

    @classmethod
    def restore(cls, problem: Problem, state: State) -> "Harmonic":
        return cls(Pieces.restore(_problem(problem), QUICK.kind, state))

    def export(self) -> State:
        return self.pieces.export()

    def __reduce__(self) -> tuple[Any, ...]:
        return Harmonic.restore, (replace(self.pieces.problem), self.export())

    @cached_property
    def _rim(self) -> Any:
        domain = self.pieces.problem.domain
        band = domain.shape.boundary.buffer(2 * SKIN * domain.diameter + max([0, *domain.sags.values()]), quad_segs=1)
        shapely.prepare(band)
        return band

    def _jets(self, points: np.ndarray, order: Order) -> Tensor:
        domain, jets = self.pieces.problem.domain, self.pieces.plain(torch.from_numpy(points), order)
        near = np.flatnonzero(shapely.intersects_xy(self._rim, *points.T))
        edges, feet = domain.nearest(points[near])
        near, edges, feet = (part[np.isin(edges, list(self.pieces.problem.dirichlet))] for part in (near, edges, feet))
        depths, t = np.hypot(*(points[near] - feet).T), np.empty(len(near))
        for edge in np.unique(edges):
            t[edges == edge] = domain.parameters(edge, feet[edges == edge])
        hats = torch.from_numpy(_hats(domain, edges, t).T)
        misses = hats - self.pieces.plain(torch.from_numpy(feet), Order.VALUE)[0]
        bent = jets[0][:, near] + misses * torch.from_numpy(1 - depths / (SKIN * domain.diameter)).clamp(min=0)
        jets[0][:, near] = torch.where(torch.from_numpy(depths <= 64 * domain.resolution), hats, bent)
        jets[0].clamp_(0, 1)
        return jets

    def __call__(self, shape: object, points: Tensor, order: Order) -> Jet:
        plain = np.ascontiguousarray(points.detach().cpu().double().numpy())
        if not (points.requires_grad and torch.is_grad_enabled()):
            return Jet(self._jets(plain, order).to(points))
        assert order == Order.VALUE
        if (key := (plain.tobytes(), order)) not in self._kept:
            if len(self._kept) >= KEPT:
                del self._kept[next(iter(self._kept))]
            with torch.no_grad():
                self._kept[key] = self._jets(plain, Order.HESSIAN)
        (value, by_x, by_y, laplacian, xx, xy), (x, y) = self._kept[key].to(points), (points - points.detach()).T
        return Jet((value + x * (by_x + xx * x / 2 + xy * y) + y * (by_y + (laplacian - xx) * y / 2))[None])


@lru_cache(maxsize=2)
@torch.no_grad()
def harmonic_coordinates(problem: Problem) -> Harmonic:
    """There is no cap on time, so that a run that is resumed gets the same ones."""
    work = Patchwork(_problem(problem), replace(QUICK, tolerance=TOLERANCE, optimizer=LeastSquares(max_seconds=inf)))
    outcome = Growth(work, forward).run(TOLERANCE, Observer())
    if outcome.failed or not (outcome.relative or 0) <= WORST:
        raise InputError(f"geometry: no harmonic coordinates were found, since {outcome.reason}. Use preset=precise.")
    work.update()
    jets = first_jets(work, None)
    operator = work.operator(jets, [form.mix for form in linearised(work, jets)], EXACT)
    return Harmonic(Pieces.of(work, operator.solve([_loads(work, piece) for piece in work.pieces])))
