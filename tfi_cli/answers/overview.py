"""What every run reports unasked: the range of u, and the flows through the boundary with their balance."""

from math import isfinite, nan, pi
from typing import NamedTuple

import numpy as np
import sympy
import torch
from sympy import Expr

from tfi_cli.answers.extremes import Search, maximum
from tfi_cli.answers.integrals import Quadrature
from tfi_cli.answers.patches import Patches
from tfi_cli.answers.reading import Reading
from tfi_cli.answers.sampling import Field, Sampler
from tfi_cli.formula.measures import BOUNDARY, DOMAIN
from tfi_cli.formula.program import Program
from tfi_cli.formula.symbols import FIELD, NORMAL, SECOND, U_X, U_Y, U, X, Y, total_derivative
from tfi_cli.problem.statement import Problem

SEARCH = Search(samples=600, starts=16, width=1e-3)
TOLERANCE, MOST_POINTS = 1e-8, 10_000  # of integrals that nobody asked for, and that must cost little
MOST_EDGES = 12  # without a name, that are listed one by one


class Flows(NamedTuple):
    """What leaves through each part of the boundary, and what the `source` puts in.

    The `imbalance` is the difference, as a fraction of all that passes through. Flows below `noise` are rounding.
    """

    parts: dict[str, Reading]
    source: float
    imbalance: float
    noise: float


def value_range(field: Field, symbol: Expr = U, noise: float = 0.0) -> tuple[Reading, Reading]:
    patches = field.layout(symbol).patches(DOMAIN)
    least, most = (maximum(Sampler(sign * symbol, [field], patches, noise), SEARCH) for sign in (-1, 1))
    return least._replace(value=0.0 - least.value), most


def conservation_law(member: Problem, level: float) -> tuple[Expr, Expr, float] | None:
    """The outward flow q . n, the source and all that point sources give, if the equation is div q = source.

    q runs from high u to low. About an axis, all three are those of a whole turn.
    The form is tested in each cell, for u near `level`.
    """
    x, y = member.flux
    divergence = total_derivative(x, 0) + total_derivative(y, 1)
    slopes = [part.diff(symbol) for part in (member.equation, divergence) for symbol in SECOND]
    centres = torch.tensor(np.array([polygon.centre for polygon in member.cells.partition.polygons()])).T
    state = [torch.full_like(centres[0], value) for value in (level, 0.31, 0.17, 0.23, 0.11, 0.29)]
    *found, trace = Program([*slopes, x.diff(U_X) + y.diff(U_Y)], [X, Y, *FIELD])(*centres, *state)
    written, expected = torch.stack(found).view(2, -1)
    if not ((trace > 0).all() or (trace < 0).all()):
        return None
    for factor in (1, -1):
        if (written - factor * expected).abs().max() <= 1e-12 * expected.abs().max():
            sign, rest = (
                -int(trace[0].sign()) * (1 if member.radius is None else 2 * pi) / (member.height or 1),
                divergence - factor * member.equation,
            )
            source, points = rest.xreplace(dict.fromkeys(SECOND, sympy.S.Zero)), sum(s.strength for s in member.sources)
            return sign * (x * NORMAL[0] + y * NORMAL[1]), sign * source, -sign * factor * float(points)
    return None


def _parts(member: Problem) -> dict[str, tuple[int, ...]]:
    rest = sorted(set(range(len(member.domain))).difference(*member.names.values(), member.axis, member.sides))
    if len(rest) > MOST_EDGES:
        return {**member.names, "the other edges" if member.names else "all edges": tuple(rest)}
    return {**member.names, **{f"edge {member.labels[edge]}": (edge,) for edge in rest}}


def _noise(flow: Expr, field: Field, rim: Patches, level: float) -> float:
    """The flow that the rounding of u would drive across the domain."""
    conductivity = sum(flow.diff(slope) * normal for slope, normal in zip((U_X, U_Y), NORMAL, strict=True))
    values = Sampler(conductivity, [field], rim)(np.arange(len(rim)), np.full(1, 0.5), np.zeros(1))[0]
    return float(1e-12 * abs(level) / field.member.domain.width * np.abs(values) @ rim.sizes)


def flows(field: Field, level: float) -> Flows | None:
    """None for an equation that is not in divergence form."""
    if (
        field.member.system
        or field.member.time
        or not field.member.second_order
        or (law := conservation_law(field.member, level)) is None
    ):
        return None

    def quadrature(formula: Expr, place: str) -> Quadrature:
        return Quadrature(Sampler(formula, [field], field.layout(formula).patches(place)), TOLERANCE, MOST_POINTS)

    rim, inside = quadrature(law[0], BOUNDARY), None if law[1].is_zero else quadrature(law[1], DOMAIN)
    parts = {name: rim.total(np.isin(rim.patches.edges, edges)) for name, edges in _parts(field.member).items()}
    source, passing = (inside.total().value, inside.sums.sizes.sum()) if inside else (0.0, 0.0)
    source, passing = source + law[2], passing + abs(law[2])
    passing, excess = float(passing + rim.sums.sizes.sum()) / 2, abs(rim.total().value - source)
    noise = _noise(law[0], field, rim.patches, level)
    return Flows(parts, source, nan if not isfinite(excess) else excess / passing if passing > noise else 0.0, noise)
