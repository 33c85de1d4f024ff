"""Refusals of systems that have no solution, or many."""

import numpy as np
import sympy
from sympy import Expr

from tfi_cli.errors import InputError
from tfi_cli.formula.symbols import EIGENVALUE, EVERY, FIELDS, NORMAL, X, Y, total_derivative
from tfi_cli.geometry.quadrature import Rule, gauss, tensor_rule
from tfi_cli.problem.conditions import Mixed
from tfi_cli.problem.coupling import orders_in
from tfi_cli.problem.freedom import slopes, tried
from tfi_cli.problem.statement import Problem

UNBALANCED = 1e-4  # of all that flows or pulls


def check_counts(problem: Problem) -> None:
    coupling, names = problem.coupling, problem.fields
    for name, orders in zip(names, coupling.orders.T, strict=False):
        if orders.max() < 0:
            raise InputError(f"fields: {name} appears in no equation. Use it, or remove it and one equation.")
    for number, orders in enumerate(coupling.orders[: len(names)], 1):
        if orders.max() < 0:
            raise InputError(f"pde.equations, entry {number} holds no field. Is a coefficient 0?")
    if coupling.degree <= 0 or coupling.degree % 2:
        fault = "do not determine every field" if coupling.degree <= 0 else f"have the odd order {coupling.degree}"
        raise InputError(
            f"pde.equations: together they {fault}, so this is no boundary-value problem. "
            "Check that each field has an equation of its own, and give a transported one a small diffusion."
        )
    for edge, (label, condition) in enumerate(zip(problem.labels, problem.conditions, strict=True)):
        if (
            isinstance(condition, Mixed)
            and edge not in problem.sides
            and len(condition.formulas) != (needed := coupling.degree // 2)
        ):
            raise InputError(
                f"boundary: edge {label} has {len(condition.formulas)} condition(s), but the equations need {needed}. "
                + ("Give a list, as in [u = 0, v = 0] or [u = 0, u_n = 0]." if needed > 1 else "Give one.")
            )


def _described(problem: Problem, motions: np.ndarray) -> tuple[str, str]:
    """What is free, and constraints that would fix it."""
    names, words, examples = [*problem.fields, *["lap(u)"] * len(FIELDS)], [], []
    for motion in motions:
        own, turns = [names[j] for j in np.flatnonzero(motion.any(axis=1))], motion[:, 1:].any()
        words.append(f"a turn or tilt of {' and '.join(own)}" if turns else f"the level of {' and '.join(own)}")
        axis = "xy"[int(np.abs(motion[:, 1:]).max(axis=0).argmax())]
        tilt = f"mean({own[1]}_x - {own[0]}_y)" if len(own) == 2 else f"mean({own[0]}_{axis})"
        examples.append(f"{tilt if turns else f'mean({own[0]})'} = 0")
    return ", ".join(words), ", ".join(examples)


def check_freedom(problem: Problem) -> None:
    motions, given = problem.freedoms, len(problem.constraints)
    if len(motions) > given:
        free, examples = _described(problem, motions)
        raise InputError(
            f"constraints: {given or 'none'} given, but nothing fixes {free}. "
            f"Hold that on an edge, or write constraints: [{examples}]."
        )
    if len(motions) < given:
        free = (
            f"only {_described(problem, motions)[0]} free. Keep {len(motions)}"
            if len(motions)
            else "nothing free. Remove that key"
        )
        raise InputError(f"constraints: {given} given, but the conditions leave {free}.")


def _total_flow(member: Problem, flow: Expr, source: Expr, nodes: int) -> tuple[float, float] | None:
    """Of div flow = source: what leaves less what is made, and the size of both; None if the conditions do not say."""
    partition, count, (t, weights) = member.cells.partition, len(member.equations), gauss(nodes)
    rule = Rule.joined([tensor_rule(polygon, nodes) for polygon in partition.polygons()])
    parts = [-tried([source], rule.points, 0 * rule.points, 0)[0] * rule.weights]
    for segment, edge in partition.edges.items():
        condition, velocities = member.conditions[edge], partition.bulges(segment, t)[1]
        assert isinstance(condition, Mixed)
        normals = velocities[:, ::-1] * [1, -1] / (speeds := np.hypot(*velocities.T))[:, None]
        points, formulas = partition.points(segment, t) - member.domain.tolerance * normals, [flow, *condition.formulas]
        if any(
            formula.diff(symbol).has(*EVERY) for formula in formulas for symbol in formula.free_symbols & set(EVERY)
        ):
            return None
        wanted, *given = (slopes(formula, count, points, normals).reshape(3 * count, -1).T for formula in formulas)
        rows, rests = np.stack(given, axis=1), tried(formulas, points, normals, 0)
        norms = np.linalg.norm(rows, axis=2, keepdims=True).clip(1e-300)
        shares = (wanted[:, None] @ np.linalg.pinv(rows / norms))[:, 0] / norms[..., 0]
        if np.abs((shares[:, None] @ rows)[:, 0] - wanted).max() > 1e-9 * np.abs(wanted).max():
            return None
        parts.append((rests[0] - (shares * rests[1:].T).sum(axis=1)) * weights * speeds)
    return float((flows := np.concatenate(parts)).sum()), float(np.abs(flows).sum())


def check_balance(member: Problem) -> None:
    """With each free motion goes a mixture of the equations that says what is conserved, such as mass or momentum."""
    (x0, y0), owners = member.domain.bounds[0], member.coupling.owners
    inside = np.array([polygon.centre for polygon in member.cells.partition.polygons()])
    for motion in member.freedoms:
        weights = {
            int(i): a + b * (X - x0) + c * (Y - y0)
            for i, (a, b, c) in zip(owners, motion.tolist(), strict=True)
            if a or b or c
        }
        x, y = (sympy.S(sum(weight * member.currents[i][axis] for i, weight in weights.items())) for axis in (0, 1))
        mixture = sympy.Add(*(weight * member.equations[i] for i, weight in weights.items()))
        source = total_derivative(x, 0) + total_derivative(y, 1) - mixture
        held = sorted(mixture.free_symbols & set(EVERY), key=str)
        left, whole = (
            np.abs(tried([part.diff(s) for s in held], inside, 0 * inside)).max() for part in (source, mixture)
        )
        if left > 1e-10 * whole or (member.periods and motion[:, 1:].any()):
            continue
        coarse, fine = (_total_flow(member, x * NORMAL[0] + y * NORMAL[1], source, nodes) for nodes in (12, 24))
        if coarse is None or fine is None or abs(fine[0]) <= max(UNBALANCED * fine[1], 20 * abs(fine[0] - coarse[0])):
            continue
        size = abs(fine[0]) / np.abs(motion).max()
        if max(orders_in(mixture, len(owners))) < 2:
            raise InputError(
                f"boundary: {size:.4g} more flows {'out than in' if fine[0] > 0 else 'in than out'}, and no edge is "
                "left open. Balance the given values, or give an outlet, as in [nu*u_n = p*n_x, nu*v_n = p*n_y]."
            )
        raise InputError(
            f"boundary: the loads miss balance by {size:.4g} in {_described(member, motion[None])[0]}, so there is no "
            "steady state, and constraints cannot carry that. Correct the loads, or hold an edge."
        )


def check_plate(member: Problem) -> None:
    """At a reentrant corner that is not clamped, two equations of second order have a solution that a plate lacks."""
    if len(member.equations) == len(member.fields):
        return
    domain, count = member.domain, len(member.equations)
    for vertex in np.flatnonzero(domain.angles > np.pi + 1e-6):
        for condition in (member.conditions[edge] for edge in (vertex, domain.preceding[vertex])):
            orders = [orders_in(formula, count) for formula in getattr(condition, "formulas", ())]
            if any(own.max() == 2 or own[len(member.fields) :].max() >= 0 for own in orders):
                raise InputError(
                    f"boundary: vertex {member.labels[vertex]} is a reentrant corner of a simply supported plate, "
                    "which the reduction to second order gets wrong. Clamp its two edges, or round it with a curve."
                )


def check_modes(member: Problem) -> None:
    count, inside = len(member.equations), np.array([cell.centre for cell in member.cells.partition.polygons()])
    for formula in [*member.equations, *member.edge_formulas]:
        key, held = "pde" if formula in member.equations else "boundary", formula.free_symbols & set(EVERY)
        if any(formula.diff(s).has(*EVERY) for s in held) or tried([formula], inside, 0 * inside + 0.6, 0).any():
            raise InputError(f"{key}: an eigenproblem must be linear, with no load and no value but 0. Remove those.")
        mass = formula.diff(EIGENVALUE)
        if mass != 0 and (
            mass.has(EIGENVALUE) or sorted(orders := orders_in(mass, count))[-1] != 0 or (orders == 0).sum() > 1
        ):
            raise InputError(
                "pde: the eigenvalue may multiply one field in each equation, and no derivative. Rewrite it."
            )
