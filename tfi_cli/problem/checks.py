"""Refusals before training, for problems whose answer would be silently wrong or could not exist."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
import sympy
import torch
from sympy import Symbol

from tfi_cli.errors import InputError
from tfi_cli.formula.program import of_position
from tfi_cli.formula.symbols import EIGENVALUE, FIELD, U_N, U, X, Y
from tfi_cli.geometry.mesh import fans
from tfi_cli.geometry.partition import Partition, Segment
from tfi_cli.problem.conditions import Flux, Periodic, Value
from tfi_cli.problem.continuity import check_continuity, equation_key, find_jump, near
from tfi_cli.problem.inverse import check_unknowns
from tfi_cli.problem.observations import Observations
from tfi_cli.problem.probes import Path, breaks_along, find_blow_up, fixed_parts
from tfi_cli.problem.start import data_size
from tfi_cli.problem.statement import Problem
from tfi_cli.problem.structure import sampled, symmetric_parts
from tfi_cli.problem.system_checks import check_balance, check_counts, check_freedom, check_modes, check_plate
from tfi_cli.problem.time_checks import check_for_a_network_in_time, check_time
from tfi_cli.problem.unrolled import as_trained

_ALONG = torch.linspace(0, 1, 513, dtype=torch.float64)


def _for_members(problem: Problem, test: Callable[[Problem, Problem], None]) -> None:
    """The test gets each member twice: with its unknowns at their starting values, and moved off them.

    Starting values may hide a jump, as k = 1 does in where(x < 0.5, 1, k).
    """
    moved = {name: 1.1 * start + 0.01 * (i + 1) for i, (name, start) in enumerate(problem.unknowns.items())}
    for setting in problem.settings([0, 0.25, 0.5, 0.75, 1] if len(problem.parameters) < 3 else [0, 0.5, 1]):
        try:
            member = problem.at({**setting, **problem.unknowns})
            test(member, problem.at({**setting, **moved}) if moved else member)
        except InputError as error:
            where = ", ".join(f"{name} = {value:g}" for name, value in setting.items())
            raise InputError(f"At {where}: {error}" if where else str(error)) from None


def check(problem: Problem) -> None:
    def test(member: Problem, moved: Problem) -> None:
        _check_regions(member)
        for own in member.components:
            _check_edges(own)
        _check_axis(member)
        _check_sources(member, problem.data)
        _check_interior(member)
        check_continuity(moved)
        if problem.system:
            check_plate(member)
            check_balance(member)
        if problem.modes:
            (check_modes if problem.system else _check_eigenproblem)(member)

    if problem.time:
        check_time(problem)
    _check_symbols(problem)
    _for_members(problem, test)


def check_for_one_network(problem: Problem, ritz: bool) -> None:
    """One smooth function can do less than the pieces of the precise recipe."""
    remedy = "or use preset=precise."
    if problem.system and (ritz or problem.modes):
        raise InputError(
            f"pde: deep networks solve a system by collocation, and find no modes of one. Change it, {remedy}"
        )
    if problem.sources:
        raise InputError(f"pde.equation: a deep network takes no delta. Spread the source over a small patch, {remedy}")
    if Periodic() in problem.conditions:
        raise InputError(f"boundary: a deep network takes no periodic edges. Give them other conditions, {remedy}")
    if problem.constraints and (problem.parameters or problem.unknowns):
        raise InputError(f"constraints: a deep network takes none with parameters or unknowns. Hold an edge, {remedy}")
    if len(problem.equations) > len(problem.fields):
        raise InputError(f"pde: a deep network takes no fourth order. Write it as two equations, {remedy}")
    for name in problem.bounds:
        raise InputError(f"unknowns.{name}: a deep network cannot keep to min and max. Remove them, {remedy}")
    if problem.time:
        check_for_a_network_in_time(problem, ritz)
    problem = as_trained(problem)
    edges = [pair for own in problem.components for pair in zip(own.labels, own.conditions, strict=True)]
    for (label, condition), name in product(edges, problem.unknowns):
        if isinstance(condition, Value) and condition.formula.has(Symbol(name)):
            raise InputError(
                f"boundary: the value on edge {label} holds the unknown {name}. "
                f"A deep network takes unknowns in the equation and in flux conditions only: move it, {remedy}"
            )

    def test(member: Problem, moved: Problem) -> None:
        for own in member.components:
            check_smooth_edges(own)
        if problem.is_family and not member.has_wachspress and any(loop.free_symbols for loop in problem.loops):
            raise InputError(
                f"parameters: a deep network's shape may change only as a convex polygon. Sweep with -m, {remedy}"
            )
        for part in () if ritz else (part for current in moved.currents for part in current):
            if (point := find_jump(moved, part, 2)) is not None:
                raise InputError(
                    f"{equation_key(problem)}: a coefficient under div is discontinuous near {near(point)}, and one "
                    "smooth network cannot meet the interface condition by collocation. "
                    f"Set pde.loss=ritz sampler=quadrature, smooth the step, {remedy}"
                )

    _for_members(problem, test)


def _check_symbols(problem: Problem) -> None:
    if problem.system:
        check_counts(problem)
    elif not problem.equation.has(*FIELD[1:]):
        lacks = "any derivative of u" if problem.equation.has(U) else "u"
        raise InputError(
            f"{equation_key(problem)}: {problem.equation} = 0 does not contain {lacks}, as -lap(u) = 1 does. "
            "Is a coefficient 0?"
        )
    formulas = [*problem.formulas, *(part for loop in problem.loops for part in loop.parts), *problem.constraints]
    for name in problem.parameters if problem.is_family else ():
        if not any(formula.has(Symbol(name)) for formula in formulas):
            raise InputError(f"parameters.{name} appears nowhere in the vertices, edges or equation. Use or remove it.")
    check_unknowns(problem)
    if problem.system:
        return check_freedom(problem)
    if problem.floating and not problem.constraints:
        raise InputError(
            "boundary: every edge prescribes only u_n or is periodic, so the problem fixes u only up to a constant. "
            "Give u on one edge, use a condition that contains u, or add constraints: [mean(u) = 0]."
        )
    if len(problem.constraints) > problem.floating:
        free = "only a constant free. Keep one" if problem.floating else "nothing free. Remove that key"
        raise InputError(f"constraints: {len(problem.constraints)} given, but the conditions leave {free}.")


def _check_regions(problem: Problem) -> None:
    if problem.regions is None:
        return
    held = problem.regions.number(np.array([polygon.centre for polygon in problem.cells.partition.polygons()]))
    for number, name in enumerate(problem.regions.shapes, 1):
        if number not in held:
            raise InputError(
                f"geometry.regions.{name} covers nothing: it is outside the domain, in a hole, or under later regions. "
                "Move it, or list it later."
            )


def _data_noise(problem: Problem) -> float:
    return 1e5 * data_size(problem) * problem.domain.resolution / problem.domain.diameter


def _along(partition: Partition, segments: list[Segment]) -> Path:
    return lambda t: torch.from_numpy(np.stack(list(map(partition.points, segments, t.numpy()))))


def _check_edges(problem: Problem) -> None:
    """Between the points at which a condition switches, it must be finite and a value must be continuous."""
    domain, partition, conditions = problem.domain, problem.cells.partition, problem.cells.conditions
    groups: dict[Value | Flux, list[tuple[int, int]]] = {}
    for segment, edge in partition.edges.items():
        if isinstance(condition := conditions[edge], Value | Flux):
            groups.setdefault(condition, []).append(segment)
    for condition, segments in groups.items():
        along = _along(partition, segments)
        points = along(_ALONG[:: 1 if len(segments) < 100 else 32].expand(len(segments), -1))
        for part in fixed_parts(condition.formula):
            for i, j in (~of_position(part)(points).isfinite()).nonzero().tolist():
                label = problem.labels[partition.edges[segments[i]]]
                raise InputError(f"boundary: {part} is not finite at {near(points[i, j])} on edge {label}. Change it.")
        if isinstance(condition, Value) and condition.formula.has(X, Y):
            function, noise = of_position(condition.formula), _data_noise(problem)
            for point, _, jump in breaks_along(function, along, len(segments), noise, zooms=6, margin=1e-6):
                if jump:
                    label = problem.labels[int(domain.nearest(point[None].numpy())[0][0])]
                    raise InputError(
                        f"boundary: the value on edge {label} is discontinuous or not finite near {near(point)}. "
                        "Change it, or state the jump with where(...)."
                    )


def check_smooth_edges(problem: Problem) -> None:
    """The transfinite interpolant needs values that are smooth along each edge."""
    _check_edges(problem)
    noise = _data_noise(problem)
    for edge, condition in enumerate(problem.conditions):
        if isinstance(condition, Value) and condition.formula.has(X, Y):
            path = partial(problem.domain.along, edge)
            for point, fraction, jump in breaks_along(of_position(condition.formula), path, 1, noise, zooms=2):
                if jump or (problem.second_order and 1e-3 < fraction < 1 - 1e-3):
                    raise InputError(
                        f"boundary: the value on edge {problem.labels[edge]} "
                        f"{'is discontinuous' if jump else 'has a kink'} near {near(point)}. A deep network needs it "
                        "smooth along each edge: round it off, give each edge its own entry, or use preset=precise."
                    )


def _check_axis(problem: Problem) -> None:
    """Beside the axis u is bounded, and that is all the freedom there is, unless a term such as u/x^2 makes it 0."""
    for edge in problem.axis:
        condition, radius = problem.conditions[edge], problem.radius
        points = torch.tensor(problem.domain.rim(edge, np.array([0.3, 0.6]))[0])
        pull = problem.equation.diff(U).xreplace(dict.fromkeys([*FIELD, EIGENVALUE], sympy.Float(0.37)))
        if of_position(pull)(points).isinf().any():
            wanted, sound = "0", condition == Value(sympy.S.Zero)
        else:
            rest = condition.formula.xreplace({U_N: sympy.S.Zero}) if isinstance(condition, Flux) else U
            wanted, sound = "u_n = 0", not rest.has(U) and not of_position(sympy.S(rest))(points).any()
        if not sound:
            raise InputError(
                f"boundary: edge {problem.labels[edge]} lies on the axis {radius} = 0, where this equation allows only "
                f"one condition. Give it {wanted}, or start the shape at a small radius."
            )


def _check_sources(problem: Problem, data: Observations | None) -> None:
    if not problem.sources:
        return
    domain, points, reach = problem.domain, problem.source_points, 1e-9 * problem.domain.diameter
    clear = domain.contains(points, 0) & (np.hypot(*(domain.nearest(points)[1] - points).T) > reach)
    for point, is_clear in zip(points, clear & ~problem.cells.are_on_walls(points, reach), strict=True):
        if not is_clear:
            raise InputError(
                f"pde.equation: the point source at {near(torch.tensor(point))} is outside the domain, on its boundary "
                "or on an interface. Move it inside one material; on a line of symmetry, solve the whole shape."
            )
    if data is not None and len(rows := np.flatnonzero((data.points[:, None] == points).all(axis=2).any(axis=1))):
        raise InputError(
            f"{data.row(rows[0])}: u is infinite there, on a point source. Move the source, or remove the row."
        )
    if not sampled(problem, problem.fundamental).isfinite().any():
        raise InputError("pde.equation: it is not elliptic at a point source. Check the signs of u_xx and u_yy.")


def _check_interior(problem: Problem) -> None:
    parts = {part: equation_key(problem) for equation in problem.equations for part in fixed_parts(equation)}
    starts = fans(problem.cells.partition.polygons(), 4000).points
    for part, key in (dict.fromkeys(problem.exacts, "exact") | parts).items():
        function, poles = of_position(part), problem.source_points[: len(problem.sources) * (key == "exact")]
        if (point := find_blow_up(function, problem.domain, starts, poles, problem.axis)) is not None:
            raise InputError(f"{key}: {str(part)[:80]} is not finite near {near(point)}. Change it, or the polygon.")


def _check_eigenproblem(problem: Problem) -> None:
    parts = symmetric_parts(problem, "pde.modes", "Write it as -div(k*grad(u)) + c*u = eigenvalue*m*u.")
    if problem.sources:
        raise InputError("pde.equation: an eigenproblem cannot have a point source. Remove delta.")
    if parts.source != 0:
        raise InputError(f"pde.equation: an eigenproblem cannot have the source {parts.source}. Remove it.")
    if not (sampled(problem, parts.mass) > 0).all():
        raise InputError(
            f"pde.equation: m = {parts.mass} in -div(k*grad(u)) + c*u = eigenvalue*m*u is not positive. "
            "Check the signs, as in -lap(u) = eigenvalue*u."
        )
    for edge, (beta, _) in parts.robin.items():
        if (of_position(beta)(problem.domain.along(edge, _ALONG)) < 0).any():
            raise InputError(f"boundary: edge {problem.labels[edge]} has u_n = -h*u with h = {beta}. Use h >= 0.")
    loaded = [edge for edge, values in problem.dirichlet.items() if values(_ALONG).any()]
    for edge in loaded + [edge for edge, (_, gamma) in parts.robin.items() if gamma != 0]:
        raise InputError(
            f"boundary: the condition on edge {problem.labels[edge]} is not homogeneous. "
            "An eigenproblem needs u = 0, u_n = 0 or u_n = -h*u."
        )
