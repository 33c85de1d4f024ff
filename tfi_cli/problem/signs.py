"""The signs that make a problem physical: heat flows from hot to cold, inside and through each flux edge."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy
import torch
from sympy import Expr, Symbol
from torch import Tensor

from tfi_cli.formula.program import Program
from tfi_cli.formula.symbols import EIGENVALUE, EVERY, FIELDS, U_N, U, X, Y
from tfi_cli.geometry.mesh import fans
from tfi_cli.problem.conditions import Flux
from tfi_cli.problem.statement import Problem

_SLOPES = dict.fromkeys([*EVERY[1:], U_N, EIGENVALUE], sympy.Float(0.37))


def _film(flux: Flux) -> Expr:
    """Has the sign of h in -u_n = h*u + ..."""
    return flux.formula.diff(U) * flux.formula.diff(U_N)


def _just_inside(problem: Problem, edges: list[int]) -> Tensor:
    """Points along the edges, on the side where the regions are."""
    domain, t = problem.domain, (np.arange(16) + 0.38) / 16
    return torch.tensor(
        np.stack([domain.just_inside(e, t, 4 * domain.tolerance) for e in edges], axis=1).reshape(-1, 2)
    )


def _edges_by_flux(problem: Problem) -> dict[Flux, list[int]]:
    groups: dict[Flux, list[int]] = {}
    for edge, flux in problem.fluxes.items():
        groups.setdefault(flux, []).append(edge)
    return groups


def slipped_signs(problem: Problem) -> Iterator[str]:
    """Warnings about edges that take in more as u rises, for every positive u that is tried."""
    member = problem.at({**problem.typical_setting(), **problem.unknowns})
    levels = torch.logspace(-3, 4, 8, dtype=torch.float64)[:, None]
    for flux, edges in _edges_by_flux(member).items():
        if not flux.formula.has(U):
            continue
        points, film = _just_inside(member, edges), Program([_film(flux).xreplace(_SLOPES)], [U, X, Y])
        feeding = (film(levels.expand(-1, len(points)), *points.T)[0] < 0).all(0).view(-1, len(edges)).any(0)
        if labels := [str(member.labels[edge]) for edge, feeds in zip(edges, feeding, strict=True) if feeds]:
            yield (
                f"On edge {', '.join(labels[:6])}{', ...' * (len(labels) > 6)}, more flows in as u rises. Check the "
                "sign: u_n points outwards, so the usual form is -k*u_n = h*(u - ambient), with k and h positive."
            )


class _Guarded(NamedTuple):
    """A formula in x, y, u and the unknowns, the points where its sign matters, and whether it may become 0."""

    program: Program
    points: Tensor
    may_vanish: bool


@dataclass(frozen=True)
class Signs:
    """What the unknowns must not change: the ellipticity, and on a flux edge the slope by u_n and the film's sign."""

    parts: list[_Guarded]

    @classmethod
    def of(cls, problem: Problem) -> "Signs":
        unknowns = list(map(Symbol, problem.unknowns))
        inside = torch.tensor(fans(problem.cells.partition.polygons(), 400).points)
        parts = []
        for j in problem.coupling.second_order if problem.system else [0]:
            xx, xy, yy = map(
                problem.equations[problem.coupling.owners[j] if problem.system else 0].diff, FIELDS[j][3:6]
            )
            parts += [(xx, inside, False), (yy, inside, False), (xx * yy - xy**2 / 4, inside, False)]
        for flux, edges in _edges_by_flux(problem).items():
            rim = _just_inside(problem, edges)
            parts += [(flux.formula.diff(U_N), rim, False), (_film(flux), rim, True)]
        return cls(
            [
                _Guarded(Program([formula.xreplace(_SLOPES)], [X, Y, U, *unknowns]), points, may_vanish)
                for formula, points, may_vanish in parts
                if formula.has(*unknowns)
            ]
        )

    def keeper(self, values: np.ndarray, u: Callable[[Tensor], Tensor]) -> Callable[[np.ndarray], bool]:
        """Tells whether other values have the signs that these have. `u` is their solution, at points (M, 2)."""
        states = [(*part.points.T, u(part.points)) for part in self.parts]

        def signs(numbers: np.ndarray) -> list[Tensor]:
            pairs = zip(self.parts, states, strict=True)
            return [part.program(*state, *torch.tensor(numbers))[0].sign().nan_to_num(0) for part, state in pairs]

        def kept(part: _Guarded, old: Tensor, new: Tensor) -> bool:
            return bool((new >= old.clamp(max=0)).all() if part.may_vanish else (new * old == old.abs()).all())

        before = signs(values)
        return lambda others: all(map(kept, self.parts, before, signs(others)))
