"""What stands under `div`: the flux that is continuous where two materials meet."""

from collections.abc import Mapping
from typing import NamedTuple

import sympy
from sympy import Expr

from tfi_cli.formula.regions import Region
from tfi_cli.formula.switches import can_jump
from tfi_cli.formula.symbols import EVERY, FIELD, FIELDS, U_X, U_XX, U_XY, U_Y, U_YY, X, Y

Vector = tuple[Expr, Expr]


class Divergence(NamedTuple):
    """The equation is a multiple of div `flux`, plus terms of lower order. The flux is as k grad u, up to its sign.

    `outside` is a factor of the second derivatives that jumps, although nothing under `div` does.
    """

    flux: Vector
    outside: Expr | None = None


def divergence_of(marked: Expr, vectors: Mapping[Expr, Vector]) -> Divergence:
    """`marked` is the equation with a symbol for each divergence of `vectors`."""
    terms = [(marked.diff(symbol), vector) for symbol, vector in vectors.items()]
    xx, xy, yy = (marked.diff(symbol) for symbol in (U_XX, U_XY, U_YY))
    written = [factor for factor, vector in terms if vector[0].has(*FIELD) or vector[1].has(*FIELD)]
    jumping = [factor for factor, vector in terms if can_jump(vector[0]) or can_jump(vector[1])]
    factors = [*written, xx, xy, yy]
    if not jumping and any(map(can_jump, factors)):
        return Divergence((U_X, U_Y), next(filter(can_jump, factors)))
    if not jumping and any(factor.has(*vectors, *FIELD) for factor in factors):
        return Divergence((U_X, U_Y))
    common = next((factor for factor in written if factor in jumping), written[0] if written else (xx + yy) / 2)
    common = common if common.has(X, Y, Region, *FIELD) else sympy.S.One
    kept = [(factor, vector) for factor, vector in terms if factor in written or factor in jumping]
    kept.append((sympy.S.One, (xx * U_X + xy / 2 * U_Y, xy / 2 * U_X + yy * U_Y)))
    x, y = (sympy.Add(*(factor / common * vector[axis] for factor, vector in kept)) for axis in (0, 1))
    return Divergence((x, y))


def current_of(marked: Expr, vectors: Mapping[Expr, Vector], count: int) -> Vector:
    """The same for an equation of a system: what stands under div, and whatever else can be put there.

    That is any second derivative, and a first derivative with a constant factor unless it drifts with a second one.
    """
    terms = [(marked.diff(symbol), vector) for symbol, vector in vectors.items() if marked.has(symbol)]
    fields, second = FIELDS[:count], [own for own in FIELDS[:count] if marked.has(*own[3:6])]
    for own in second:
        xx, xy, yy = map(marked.diff, own[3:6])
        size = xx + yy if xx + yy != 0 else xy
        terms.append((size, ((xx * own.x + xy / 2 * own.y) / size, (xy / 2 * own.x + yy * own.y) / size)))
    diffusing = [own for own in fields if any(x.has(own.x, own.y) or y.has(own.x, own.y) for _, (x, y) in terms)]
    if any(factor.has(*vectors, *EVERY) for factor, _ in terms):
        return (diffusing[0].x, diffusing[0].y) if diffusing else (sympy.S.Zero, sympy.S.Zero)
    common = next((factor for factor, _ in terms if factor.has(X, Y, Region)), sympy.S.One)
    for own in (own for own in fields if own not in diffusing):
        x, y = marked.diff(own.x), marked.diff(own.y)
        if not (x.has(X, Y, *EVERY) or y.has(X, Y, *EVERY)):
            terms.append((sympy.S.One, (x * own.value, y * own.value)))
    # A varying factor in front of all second derivatives is left out, unless a pressure shares the flux with them.
    common = sympy.S.One if any(factor == 1 and vector != (0, 0) for factor, vector in terms) else common
    x, y = (sympy.Add(*(factor / common * vector[axis] for factor, vector in terms)) for axis in (0, 1))
    return x, y
