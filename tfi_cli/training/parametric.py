"""The precise recipe for a family: solve at Chebyshev values of the parameters, and add values until they suffice."""

import time
from dataclasses import replace
from math import log, pi, prod

import sympy
import torch
from sympy import Symbol

from tfi_cli.formula.program import Program
from tfi_cli.formula.symbols import FIELD, U_N, U, X, Y
from tfi_cli.geometry.coordinates import wachspress
from tfi_cli.geometry.mesh import fan
from tfi_cli.geometry.polygon import like
from tfi_cli.jet import Order
from tfi_cli.problem.conditions import Flux, Value
from tfi_cli.problem.family import Family, correction, node_settings
from tfi_cli.problem.model import Model
from tfi_cli.problem.statement import Problem
from tfi_cli.training.collocation import collocate
from tfi_cli.training.growth import CONVERGED, grow, probes
from tfi_cli.training.progress import Observer, Outcome, Record, State
from tfi_cli.training.sizes import Precise
from tfi_cli.trial import chebyshev


def _interpolation_errors(family: Family) -> tuple[list[float], float]:
    """For each parameter, from the last two Chebyshev coefficients along it; and the largest |u|."""
    first = family.members[0]
    points = probes(first, 400)
    coordinates = wachspress(first.problem.polygon, points)
    values = torch.stack([correction(member, coordinates).value for member in family.members]).view(*family.counts, -1)
    errors = [
        3 * float((values.movedim(axis, -1) @ like(chebyshev.transform(count)[-2:].T, values)).abs().sum(-1).max())
        for axis, count in enumerate(family.counts)
    ]
    return errors, max(float(m.jet(probes(m, 200), Order.VALUE, {}).value.abs().max()) for m in family.members)


def _formula_errors(problem: Problem, counts: list[int], peak: float) -> list[float]:
    """For each parameter, how badly its nodes interpolate the problem's own formulas, in the units of u.

    That takes no solves, so it can look between the nodes, where the solutions' coefficients cannot.
    """
    middle = problem.settings([0.5])[0]
    polygon, symbols = problem.at(middle).polygon, [X, Y, *map(Symbol, problem.parameters)]
    orders = zip([U, U_N, *FIELD[1:]], [0, 1, 1, 1, 2, 2, 2], strict=True)
    state = {s: sympy.Float((0.7 + i / 10) * (peak or 1) / polygon.width**n) for i, (s, n) in enumerate(orders)}
    corners, t = Program([part for vertex in problem.vertices for part in vertex], symbols[2:]), chebyshev.nodes(9)
    places = [(problem.equation, torch.tensor(fan(polygon, 100).points), None)] + [
        (c.formula, polygon.along(edge, t), 1.0 if isinstance(c, Value) else None)
        for edge, c in enumerate(problem.conditions)
        if isinstance(c, Value | Flux)
    ]
    errors = []
    for (name, (low, high)), count in zip(problem.parameters.items(), counts, strict=True):
        fractions = torch.cat([chebyshev.nodes(count), dense := chebyshev.nodes(600)])[:, None]
        values = [low + (high - low) * fractions if key == name else 0 * fractions + middle[key] for key in middle]
        vertices = torch.stack(corners(*values), dim=1).view(len(fractions), -1, 2)
        tables = [vertices.flatten(1) * peak / polygon.width]
        for formula, points, unit in places:
            x, y = (wachspress(polygon, points).value.T @ vertices).unbind(2)
            table = Program([formula.xreplace(state)], symbols)(x, y, *values)[0].nan_to_num(0, 0, 0)
            tables.append(table * (unit or peak / (float(table.abs().max()) or 1)))
        table = torch.cat(tables, dim=1)
        between = chebyshev.polynomials(dense, count).T @ like(chebyshev.transform(count), table) @ table[:count]
        errors.append(2 * float((between - table[count:]).abs().max()))
    return errors


@torch.no_grad()
def solve_family(problem: Problem, recipe: Precise, observer: Observer, state: State | None) -> Outcome:
    limits = replace(recipe.optimizer, max_seconds=recipe.optimizer.max_seconds / 8)
    each = replace(recipe, tolerance=recipe.tolerance / 4, optimizer=limits)
    solved: State = (state or {}).get("solved", {})
    counts, outcome = [5 if len(problem.parameters) < 3 else 3] * len(problem.parameters), None
    while True:
        members, entries = [], []
        for setting in node_settings(problem, counts):
            member, key = problem.at(setting), ", ".join(f"{name} = {value!r}" for name, value in setting.items())
            if key not in solved:
                started, result = time.perf_counter(), grow(member, each, collocate, Observer())
                if result.failed:
                    return Outcome(None, result.loss, f"at {key}, {result.reason}", failed=True)
                assert result.model is not None
                solved[key] = {"model": result.model.export(), "loss": result.loss, "estimate": result.estimate}
                solved[key]["seconds"] = time.perf_counter() - started
                observer.record([Record(len(solved), "LeastSquares", {"loss": result.loss})], None, None)
                if observer.checkpoint(lambda: {"solved": solved}):
                    reason = f"stopped on request after {len(solved)} values of the parameters"
                    return replace(outcome or Outcome(None, result.loss, ""), reason=reason, interrupted=True)
            entries.append(solved[key])
            members.append(Model.restore(member, recipe.kind, None, solved[key]["model"]))
        family = Family(problem, recipe.kind, list(counts), members)
        errors, peak = _interpolation_errors(family)
        errors = list(map(max, errors, _formula_errors(problem, counts, peak)))
        floor = prod(1 + 2 / pi * log(count) for count in counts) * max(entry["estimate"] for entry in entries)
        estimate = floor + sum(errors)
        loss = sum(entry["loss"] for entry in entries) / len(entries)
        outcome = Outcome(family, loss, CONVERGED, estimate, estimate / peak if peak else 0.0)
        if estimate <= recipe.tolerance * peak:
            return outcome
        if sum(errors) < floor / 10:
            return replace(outcome, reason="the error estimate stopped improving")
        if 2 * sum(entry["seconds"] for entry in entries) > recipe.optimizer.max_seconds or max(counts) > 128:
            return replace(outcome, reason="more values of the parameters would pass optimizer.max_seconds")
        worst = errors.index(max(errors))
        counts[worst] = 2 * counts[worst] - 1
