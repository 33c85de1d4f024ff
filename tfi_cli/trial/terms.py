"""The terms of a loss: a form, summed with weights over fixed points."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import sqrt

import numpy as np
import torch
from sympy import Expr
from torch import Tensor

from tfi_cli.formula.symbols import FIELDS, OBSERVED, U
from tfi_cli.geometry.quadrature import PLAIN, Grading, Rule, edge_rule
from tfi_cli.problem.forms import Form, compile_form
from tfi_cli.problem.observations import Observations
from tfi_cli.problem.statement import Problem
from tfi_cli.problem.structure import energy_densities, linear_parts, with_viscosity


@dataclass(frozen=True, eq=False)
class Term:
    """sum(weights * F^2), or sum(weights * F) if not `squared`. Terms of one `name` are reported together."""

    name: str
    form: Form
    points: Tensor
    weights: Tensor
    table: Tensor
    squared: bool = True

    @classmethod
    def of(
        cls,
        name: str,
        problem: Problem,
        expression: Expr,
        rule: Rule,
        observed: Tensor | None = None,
        squared: bool = True,
        normals: np.ndarray | None = None,
    ) -> "Term":
        form, points = compile_form(expression, tuple(problem.unknowns)), torch.tensor(rule.points)
        return cls(name, form, points, torch.tensor(rule.weights), form.table(points, observed, normals), squared)

    @classmethod
    def joined(cls, terms: list["Term"]) -> "Term":
        """Terms of one form, as one."""
        points, weights = torch.cat([term.points for term in terms]), torch.cat([term.weights for term in terms])
        return replace(terms[0], points=points, weights=weights, table=torch.cat([term.table for term in terms], dim=1))

    def extended(self, points: Tensor | None) -> "Term":
        """With more points. They crowd into thin layers, so each counts for little: enough to stop a spike there."""
        if points is None:
            return self
        weights = (self.weights.mean() / 100).expand(len(points))
        return Term.joined([self, replace(self, points=points, weights=weights, table=self.form.table(points))])

    def moved(self, points: Tensor) -> "Term":
        """With these points in place of its own, which all count alike."""
        weights = (self.weights.sum() / len(points)).expand(len(points))
        return replace(self, points=points, weights=weights, table=self.form.table(points))

    def times(self, factor: float) -> "Term":
        return replace(self, weights=self.weights * factor)

    def to(self, other: Tensor) -> "Term":
        return replace(self, points=self.points.to(other), weights=self.weights.to(other), table=self.table.to(other))


def edge_term(name: str, problem: Problem, edge: int, expression: Expr, inside: int, squared: bool = True) -> Term:
    """With points somewhat denser than `inside` points are in the domain. OBSERVED is the value that the edge has."""
    shape = problem.shape
    count = 24 + round(2 * shape.lengths[edge] * sqrt(inside / shape.area))
    t, weights = edge_rule(shape, edge, count, Grading(per_fold=4 * PLAIN.per_fold))
    points, normals = shape.rim(edge, t)
    points = points - (problem.regions is not None) * problem.domain.tolerance * normals  # where the regions are
    observed = problem.dirichlet[edge](torch.tensor(t)) if expression.has(OBSERVED) else None
    return Term.of(name, problem, expression, Rule(points, weights), observed, squared, normals)


def residual_terms(problem: Problem, rule: Rule, viscosity: float = 0) -> list[Term]:
    """The squared residuals of the equations and of the flux conditions, weighted by area and by length."""
    equations = [with_viscosity(problem, viscosity), *problem.equations[1:]]
    return [Term.of("equation", problem, equation, rule) for equation in equations] + [
        edge_term("flux", problem, edge, residual, len(rule.points)) for edge, residual in problem.rim_residuals
    ]


def energy_terms(problem: Problem, rule: Rule) -> list[Term]:
    """The potential energy; for an eigenproblem, also the mass that divides it."""
    inside, edges = energy_densities(problem)
    terms = [Term.of("energy", problem, inside, rule, squared=False)]
    terms += [edge_term("energy", problem, edge, own, len(rule.points), False) for edge, own in edges.items()]
    if problem.modes and (parts := linear_parts(problem)):
        terms.append(Term.of("mass", problem, parts.mass * U**2 / 2, rule, squared=False))
    return terms


def boundary_terms(problem: Problem, inside: int) -> Iterator[Term]:
    """The squared mismatch of each field on its Dirichlet edges, weighted by length."""
    for own, field in zip(problem.components, FIELDS, strict=False):
        if own.dirichlet:
            yield Term.joined([edge_term("boundary", own, e, field.value - OBSERVED, inside) for e in own.dirichlet])


def data_terms(problem: Problem, data: Observations, rows: np.ndarray) -> Iterator[Term]:
    """These rows' share of the mean squared misfit, for each field that they measure."""
    fields = np.zeros(len(rows), int) if data.fields is None else data.fields[rows]
    for field in np.unique(fields):
        rule = Rule(data.points[own := rows[fields == field]], data.shares[own])
        yield Term.of("data", problem, FIELDS[field].value - OBSERVED, rule, torch.tensor(data.values[own]))
