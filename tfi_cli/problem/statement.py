"""A boundary-value problem, as symbols and numbers."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
import sympy
import torch
from sympy import Expr, Symbol

from tfi_cli.errors import InputError, suggest
from tfi_cli.formula.program import Program
from tfi_cli.formula.regions import Region
from tfi_cli.formula.shapes import Loop, Vertices, divided, shape_of
from tfi_cli.formula.symbols import EIGENVALUE, EVERY_SECOND, FIELD, SECOND, U_N, U_X, U_Y, U, X, Y
from tfi_cli.formula.tabulated import Sampled
from tfi_cli.geometry.corner import Corner
from tfi_cli.geometry.domain import Domain
from tfi_cli.geometry.outline import MAX_CONVEX, checked_domain
from tfi_cli.geometry.polygon import Polygon
from tfi_cli.problem.cells import Cells, cut_into_cells
from tfi_cli.problem.conditions import (
    Condition,
    EdgeData,
    Flux,
    Mixed,
    Periodic,
    Samples,
    Value,
    formulas_of,
    rewritten,
)
from tfi_cli.problem.coupling import Coupling
from tfi_cli.problem.freedom import free_motions
from tfi_cli.problem.observations import Observations
from tfi_cli.problem.observations import Setting as Setting
from tfi_cli.problem.periodic import paired
from tfi_cli.problem.sources import Source, fundamental_solution
from tfi_cli.problem.time import Time

KEPT_MEMBERS = 1024  # more than a family is solved at, or a deep one trained on


def typical_setting(parameters: Mapping[str, tuple[float, float]]) -> Setting:
    """No round values, at which a vertex might happen to be straight."""
    return {name: a + (0.414214 + 0.1 * i) * (b - a) for i, (name, (a, b)) in enumerate(parameters.items())}


@lru_cache(maxsize=16)
def _domain(loops: tuple[Loop, ...], holes: tuple[str, ...], labels: tuple[int | str, ...]) -> Domain:
    return checked_domain(list(map(shape_of, loops)), list(holes), labels)


class Vector(NamedTuple):
    """Two `fields` that make a displacement or a velocity, and the name of what their figure is coloured by."""

    kind: str
    fields: tuple[int, int]
    colour: str | None


@dataclass(frozen=True)
class System:
    """An equation for each field, what each takes the divergence of, and any `exact` solution and `guess` for each.

    Fields beyond those that the user named stand for second derivatives.
    """

    equations: tuple[Expr, ...]
    currents: tuple[tuple[Expr, Expr], ...]
    exact: tuple[Expr, ...] = ()
    guess: tuple[Expr, ...] = ()

    def rewritten(self, change: Callable[[Expr], Expr]) -> System:
        equations, exact, guess = (tuple(map(change, own)) for own in (self.equations, self.exact, self.guess))
        return System(equations, tuple((change(x), change(y)) for x, y in self.currents), exact, guess)


@dataclass(frozen=True, eq=False)
class Problem:
    """`equation` = 0 in the domain, with a condition on each edge.

    `loops` are the outline and then the `holes`. `labels` are what the user calls their vertices, and so the edges
    that leave them. `names` lists edges. `differentiated` holds what the equation takes the gradient of, and `flux`
    what it takes the divergence of; both it and the equation carry the factor `radius`, if they are axisymmetric. Point
    `sources` stand apart from the equation. A problem with `parameters` is a family; `at` picks one member.

    In a `system`, every condition is Mixed or Periodic, and `equation`, `flux`, `exact` and `guess` are its first.
    In `time`, t is the one parameter. An interval is a strip of some `height` about y = 0, whose `sides` are insulated.
    """

    loops: tuple[Loop, ...]
    labels: tuple[int | str, ...]
    conditions: tuple[Condition, ...]
    equation: Expr
    energy: Expr | None = None
    exact: Expr | None = None
    guess: Expr | None = None
    differentiated: tuple[Expr, ...] = ()
    parameters: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    unknowns: Mapping[str, float] = field(default_factory=dict)
    data: Observations | None = None
    modes: int | None = None
    holes: tuple[str, ...] = ()
    names: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    regions: Region | None = None
    flux: tuple[Expr, Expr] = (U_X, U_Y)
    system: System | None = None
    definitions: Mapping[str, Expr] = field(default_factory=dict)  # those that vary with the fields inside the domain
    vector: Vector | None = None
    time: Time | None = None
    height: float | None = None
    radius: Symbol | None = None
    sources: tuple[Source, ...] = ()
    units: str | None = None  # as a drawing declares them
    warnings: tuple[str, ...] = ()
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    fields: tuple[str, ...] = ("u",)
    tables: tuple[Sampled, ...] = ()
    outputs: Mapping[str, Expr] = field(default_factory=dict)  # in the measures of formula/measures.py
    constraints: tuple[Expr, ...] = ()  # the same, and each must be 0
    lines: Mapping[str, Vertices] = field(default_factory=dict)
    words: Mapping[str, Expr] = field(default_factory=dict)  # the names that one more output may use

    def at(self, values: Setting) -> Problem:
        """The problem with these parameters or unknowns fixed."""
        if not values:
            return self
        key = tuple(sorted(values.items()))
        self._members[key] = member = self._members.pop(key, None) or self._fixed(values)
        if len(self._members) > KEPT_MEMBERS:
            del self._members[next(iter(self._members))]
        return member

    @cached_property
    def _members(self) -> dict[tuple[tuple[str, float], ...], Problem]:
        """The members last asked for, so that the polygon, edge data and corners of each are built once."""
        return {}

    def _fixed(self, values: Setting) -> Problem:
        numbers = {Symbol(name): sympy.Float(value) for name, value in values.items()}

        def fix(expression: Expr | None) -> Expr:
            return None if expression is None else expression.xreplace(numbers)

        return replace(
            self,
            loops=tuple(loop.xreplace(numbers) if loop.free_symbols else loop for loop in self.loops),
            sources=tuple(source.xreplace(numbers) for source in self.sources),
            conditions=tuple(rewritten(condition, fix) for condition in self.conditions),
            system=self.system and self.system.rewritten(fix),
            time=self.time and self.time.rewritten(fix),
            definitions={name: fix(formula) for name, formula in self.definitions.items()},
            equation=fix(self.equation),
            energy=fix(self.energy),
            exact=fix(self.exact),
            guess=fix(self.guess),
            differentiated=tuple(map(fix, self.differentiated)),
            regions=fix(self.regions),
            outputs={name: fix(output) for name, output in self.outputs.items()},
            constraints=tuple(map(fix, self.constraints)),
            lines={name: tuple((fix(x), fix(y)) for x, y in ends) for name, ends in self.lines.items()},
            flux=(fix(self.flux[0]), fix(self.flux[1])),
            parameters={name: span for name, span in self.parameters.items() if name not in values},
            unknowns={name: start for name, start in self.unknowns.items() if name not in values},
            data=None,
        )

    def stating(self, equations: Sequence[Expr], conditions: Sequence[Condition]) -> Problem:
        """With these in place of its own."""
        system = self.system and replace(self.system, equations=tuple(equations))
        return replace(self, equation=equations[0], system=system, conditions=tuple(conditions))

    @property
    def is_family(self) -> bool:
        return bool(self.parameters) and self.time is None

    @property
    def axes(self) -> str:
        return "x" if self.height else "xy"

    @property
    def sides(self) -> tuple[int, ...]:
        return (0, 2) if self.height else ()

    def check_setting(self, setting: Setting) -> None:
        for name, value in setting.items():
            if name not in self.parameters:
                raise InputError(f"{name}={value}: the problem has no such parameter. {suggest(name, self.parameters)}")
            low, high = self.parameters[name]
            if not low <= value <= high:
                kind = "span that was solved" if self.time else "trained range"
                raise InputError(f"{name}={value} is outside the {kind}. Use a value from {low:g} to {high:g}.")
        for name in self.parameters.keys() - setting.keys():
            kind = "time" if self.time else "parameter"
            raise InputError(f"The {kind} {name} has no value. Give it as a column, --set {name}=... or {name}=...")

    def settings(self, fractions: np.ndarray | list[float]) -> list[Setting]:
        """The grid that has every parameter at these fractions of its range."""
        axes = [[(1 - float(f)) * span[0] + float(f) * span[1] for f in fractions] for span in self.parameters.values()]
        return [dict(zip(self.parameters, values, strict=True)) for values in product(*axes)]

    def typical_setting(self) -> Setting:
        return typical_setting(self.parameters)

    def limits(self) -> np.ndarray:
        """The least and the greatest value (2, n) of each unknown."""
        return np.transpose([self.bounds.get(name, (-np.inf, np.inf)) for name in self.unknowns])

    def test_settings(self) -> list[Setting]:
        """Where a family is judged: the paper's fractions, which are no training values."""
        if self.time:
            return self.settings([0.05, 0.55, 1])
        return self.settings([0.05, 0.55, 0.75] if len(self.parameters) < 3 else [0.05, 0.75])

    @cached_property
    def vertices(self) -> Vertices:
        return tuple(vertex for loop in self.loops for vertex in loop.vertices)

    @property
    def formulas(self) -> list[Expr]:
        """All that the solution depends on, apart from the shape."""
        return [*self.inner_formulas, *self.edge_formulas, *(part for source in self.sources for part in source)]

    @property
    def equations(self) -> tuple[Expr, ...]:
        return self.system.equations if self.system else (self.equation,)

    @property
    def currents(self) -> tuple[tuple[Expr, Expr], ...]:
        return self.system.currents if self.system else (self.flux,)

    @property
    def exacts(self) -> tuple[Expr, ...]:
        return self.system.exact if self.system else (self.exact,) * (self.exact is not None)

    @property
    def guesses(self) -> tuple[Expr, ...]:
        return self.system.guess if self.system else (self.guess,) * (self.guess is not None)

    @property
    def inner_formulas(self) -> list[Expr]:
        currents = [part for current in self.currents for part in current]
        return [*self.equations, *currents, *(self.time.starting_formulas if self.time else ())]

    @property
    def pointwise(self) -> dict[str, Expr]:
        """The definitions that a solution can give at a point. A family has no second derivatives."""
        return {n: own for n, own in self.definitions.items() if not (self.is_family and own.has(*EVERY_SECOND))}

    @cached_property
    def coupling(self) -> Coupling:
        stated = dict.fromkeys(own for edge, own in enumerate(self.conditions) if edge not in self.sides)
        evolving = [j for j, own in enumerate(self.time.initial if self.time else ()) if own is not None]
        return Coupling.of(
            self.equations, list(map(formulas_of, stated)), len(self.equations) - len(self.fields), evolving
        )

    @cached_property
    def components(self) -> list[Problem]:
        """For each field, a problem of one field with the same shape and the values that its edges prescribe."""
        if self.system is None:
            return [self]

        def own(condition: Condition, field: int) -> Condition:
            if not isinstance(condition, Mixed):
                return condition
            return Flux(U_N) if (value := condition.value_of(field)) is None else Value(value)

        plain = replace(self, system=None, equation=SECOND[0] + SECOND[2], flux=(U_X, U_Y), modes=None)
        plain = replace(plain, exact=None, guess=None, definitions={}, outputs={}, constraints=(), time=None)
        return [
            replace(plain, conditions=tuple(own(c, j) for c in self.conditions)) for j in range(len(self.equations))
        ]

    @cached_property
    def freedoms(self) -> np.ndarray:
        """As `free_motions` gives them."""
        if self.system is None or self.modes:
            return np.eye(3)[: int(self.floating), None].repeat(len(self.equations), axis=1)
        return free_motions(self.at({**self.typical_setting(), **self.unknowns}))

    @cached_property
    def domain(self) -> Domain:
        return _domain(self.loops, self.holes, self.labels)

    @cached_property
    def periods(self) -> dict[tuple[int, int], np.ndarray]:
        """Each periodic pair of edges, and the translation between them."""
        return paired(self.domain, [i for i, c in enumerate(self.conditions) if isinstance(c, Periodic)], self.labels)

    @cached_property
    def axis(self) -> list[int]:
        """The edges on which the radius is 0."""
        if self.radius is None:
            return []
        radii = np.abs(self.domain.segments[self.domain.straight, :, (X, Y).index(self.radius)])
        return self.domain.straight[radii.max(axis=1) <= self.domain.tolerance].tolist()

    @cached_property
    def fundamental(self) -> Expr:
        """The part of u that its point sources give."""
        return fundamental_solution(self.equation, self.sources, 2 * self.domain.diameter)

    @cached_property
    def source_points(self) -> np.ndarray:
        """(n, 2), with the unknowns at their starting values."""
        return np.array([source[1:] for source in self.at(self.unknowns).sources], dtype=float).reshape(-1, 2)

    @cached_property
    def cells(self) -> Cells:
        fixed = np.array([source.is_fixed for source in self.sources], dtype=bool)
        sources = self.source_points[fixed & self.sources_leave_a_trace]
        return cut_into_cells(self.domain, self.inner_formulas, self.conditions, self.regions, self.periods, sources)

    @cached_property
    def sources_leave_a_trace(self) -> bool:
        """Whether the fundamental solution fails to solve the equation."""
        varying = any(self.equation.diff(symbol).has(X, Y) for symbol in SECOND)
        return bool(self.sources) and (varying or self.equation.has(*FIELD[:3]))

    @cached_property
    def has_wachspress(self) -> bool:
        return self.domain.is_convex and len(self.domain) <= MAX_CONVEX

    @cached_property
    def polygon(self) -> Polygon:
        """For a domain that is convex."""
        return Polygon(self.domain.vertices)

    @cached_property
    def cornered(self) -> Problem:
        """The same, with three vertices or more on each loop, as a transfinite interpolant needs them."""
        if min(map(len, self.loops)) >= 3:
            return self
        origins: list[int] = []
        loops, conditions = [], []
        for loop in self.loops:
            first, count = len(set(origins)), {1: 4, 2: 2}.get(len(loop), 1)
            loops.append(divided(loop, count))
            for edge, part in product(range(first, first + len(loop)), range(count)):
                own = self.conditions[edge]
                origins.append(edge)
                conditions.append(own.part(part / count, (part + 1) / count) if isinstance(own, Samples) else own)
        names = {name: tuple(i for i, edge in enumerate(origins) if edge in own) for name, own in self.names.items()}
        labels = tuple(self.labels[edge] for edge in origins)
        return replace(self, loops=tuple(loops), labels=labels, conditions=tuple(conditions), names=names)

    @cached_property
    def shape(self) -> Polygon | Domain:
        """What a deep network is lifted on, once the problem is `cornered`."""
        return self.polygon if self.has_wachspress else self.domain

    @cached_property
    def dirichlet(self) -> EdgeData:
        return {
            i: c.on(self.domain, i) for i, c in enumerate(self.conditions) if not isinstance(c, Flux | Periodic | Mixed)
        }

    @cached_property
    def corners(self) -> list[Corner]:
        """Each vertex, seen in the plane where the principal part (at u = 1, if it depends on u) is the Laplacian."""
        polygon, equation = self.shape, self.at(self.unknowns).equation
        state = dict.fromkeys([*FIELD, EIGENVALUE], sympy.S.Zero) | {U: sympy.S.One}
        principal = Program([equation.diff(symbol).xreplace(state) for symbol in SECOND], [X, Y])
        frames = []
        for i, (xx, xy, yy) in enumerate(torch.stack(principal(*torch.tensor(polygon.vertices).T), dim=1).tolist()):
            stretch = np.eye(2)
            if (xx != yy or xy != 0) and np.isfinite([xx, xy, yy]).all() and xx * yy > xy**2 / 4:
                stretch = np.linalg.inv(np.linalg.cholesky(np.array([[xx, xy / 2], [xy / 2, yy]]) / xx))
            edges = (i, int(polygon.preceding[i]))
            frames.append(
                Corner.of(polygon, i, stretch, [polygon.normals[e] if e in self.fluxes else None for e in edges])
            )
        return frames

    @cached_property
    def fluxes(self) -> dict[int, Flux]:
        return {i: c for i, c in enumerate(self.conditions) if isinstance(c, Flux)}

    @cached_property
    def rim_residuals(self) -> list[tuple[int, Expr]]:
        """Each condition that no lifting meets, with its edge."""
        edges = [(edge, c) for edge, c in enumerate(self.conditions) if isinstance(c, Flux | Mixed)]
        return [(edge, residual) for edge, condition in edges for residual in condition.residuals]

    @property
    def edge_formulas(self) -> list[Expr]:
        return list(dict.fromkeys(formula for c in self.conditions for formula in formulas_of(c)))

    @cached_property
    def floating(self) -> bool:
        """Whether adding a constant to a solution gives another."""
        formulas = [self.equation, *self.flux, *self.edge_formulas]
        return (
            not self.system
            and all(isinstance(c, Flux | Periodic) for c in self.conditions)
            and not any(formula.has(U) for formula in formulas)
        )

    @property
    def second_order(self) -> bool:
        return bool(self.system or self.time or self.equation.has(*SECOND))
