"""One level of the precise recipe for a boundary-value problem, and its error estimate."""

from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np
import torch

from tfi_cli.geometry.quadrature import Rule, corner_rule
from tfi_cli.geometry.samplers import CornerGauss, Random, sample
from tfi_cli.jet import Order
from tfi_cli.precise.growth import Level, probes
from tfi_cli.precise.newton import Iterate, Newton, row_scales
from tfi_cli.precise.sizes import Precise, Size
from tfi_cli.problem.probes import find_spots
from tfi_cli.trial.model import Model
from tfi_cli.trial.terms import Term, boundary_terms, data_term, residual_terms

POINTS_PER_COLUMN = 1.5  # in the interior; the grading and the edges add about as many again
BOUNDARY_WEIGHT = 1e3
SAFETY = 2.0
SINGULAR = 1e7  # an amplification of this size means that the equation does not determine u
NOT_FINITE = "the residual is not finite: u left the domain of a root, power or logarithm (see guess)"
UNDETERMINED = "the data do not determine {}: other values fit them equally well"


def interior_rule(model: Model, recipe: Precise, size: Size) -> Rule:
    polygon = model.problem.polygon
    if isinstance(recipe.sampler, CornerGauss):
        count = recipe.sampler.points or round(POINTS_PER_COLUMN * len(model.expansion or ()))
        return corner_rule(polygon, count, size.grading())
    return sample(recipe.sampler, polygon, recipe.seed).off_vertices(polygon)


def _training_terms(model: Model, recipe: Precise, size: Size) -> list[Term]:
    problem, rule = model.problem, interior_rule(model, recipe, size)
    terms = residual_terms(problem, rule, grading=size.grading())
    # Equal weights on points that crowd into the corners keep the largest mismatch small, not only its mean.
    for rim in boundary_terms(problem, max(len(rule.points), 2 * len(model.expansion or ())), size.grading()):
        terms.append(replace(rim, weights=torch.full_like(rim.weights, BOUNDARY_WEIGHT * float(rim.weights.mean()))))
    if problem.data is not None:
        terms.append(data_term(problem, problem.data, problem.data.groups()[0][1]))
    return [term.to(model.unknowns) for term in terms]


class Residuals(NamedTuple):
    norm: float  # L2, of all rows, in the units of u
    mismatch: float  # the largest on the Dirichlet edges, before it is lifted away
    loss: float  # the equation's mean square


def fresh_residuals(model: Model, size: Size, length: float) -> Residuals:
    """On a finer rule that is graded further into the corners; and on random points and the equation's extremes, which
    a thin layer or a small source is unlikely to dodge.
    """
    problem, count = model.problem, 3 * len(model.expansion or ())
    grading = size.grading(power=1.3, per_fold=3)
    scattered = sample(Random(2000, 0), problem.polygon, size.seed).points
    spots = find_spots(problem.at(model.unknown_values()).equation, problem.polygon)
    terms = residual_terms(problem, Rule.even(problem.polygon, np.concatenate([scattered, spots])))[:1]
    terms += residual_terms(problem, corner_rule(problem.polygon, count, grading, least=5), grading=grading)
    terms = [term.to(model.unknowns) for term in terms + boundary_terms(problem, 4 * count, grading)]
    pairs = list(zip(terms, Iterate.unlifted(model, terms).linearise(terms), strict=True))
    squares = [
        float((form.value * row_scales(term, form, length)).square().sum().nan_to_num(inf)) for term, form in pairs
    ]
    return Residuals(
        norm=(max(squares[:2]) + sum(squares[2:])) ** 0.5,
        mismatch=max((float(form.value.abs().max()) for term, form in pairs if term.name == "boundary"), default=0.0),
        loss=float(pairs[1][1].value.square() @ terms[1].weights) / problem.polygon.area,
    )


def collocate(model: Model, recipe: Precise, size: Size, before: list[Level]) -> Level:
    """Least squares, and the bound |error| <= (L2 norm of Green's function) (L2 norm of the residual)."""
    assert model.expansion is not None
    problem, polygon = model.problem, model.problem.polygon
    rivals = sorted(before, key=lambda level: level.bound)
    length = min(2 / size.wavenumber, polygon.width / 4)
    newton = Newton(model, _training_terms(model, recipe, size), recipe.optimizer.block(len(model.expansion)), length)
    newton.solve(rivals[0].model if rivals else None, recipe.optimizer.iterations)

    residuals = fresh_residuals(model, size, length)
    amplification = newton.amplification(probes(model, 100, delta=0.02))
    estimate = bound = SAFETY * max(amplification, 1) * residuals.norm
    points = probes(model, 1000)
    u = model.jet(points, Order.VALUE, {}).value
    peak = float(u.abs().max())

    def distance(level: Level) -> float:
        return float((u - level.model.jet(points, Order.VALUE, {}).value).abs().max())

    # Least squares leaves only a rough residual, for which the bound is far too high. The distance to an earlier solve
    # (to two, unless the bound has clearly fallen) shows by how much, up to a factor that the roughness limits.
    fall = bound / rivals[0].bound if rivals and rivals[0].bound else 1.0
    needed = 1 if fall < 1 / 3 else 2
    if len(rivals) >= needed and model.kind.corners is not False and recipe.tolerance * peak / 2 < bound < peak:
        roughness = min(max((size.wavenumber * polygon.width) ** 2 / 8, 1), 1000)
        estimate = min(bound, max(min(3, 10 * fall) * max(map(distance, rivals[:needed])), bound / roughness))
    # The mismatch acts on N once, by the maximum principle, and on its lift at most three times.
    estimate += 4 * residuals.mismatch + 3 * model.expansion.trace_error()
    estimate += 16 * peak * polygon.resolution / polygon.diameter
    if problem.unknowns:  # the bound takes the unknowns as right, so add what their last change did to u
        estimate += distance(rivals[0]) if rivals else peak / 1000

    fault = None
    if not estimate < inf:
        fault, estimate = NOT_FINITE, inf
    elif amplification > SINGULAR:
        fault = "the equation is singular or at resonance, so it has no solution or many"
    elif not newton.unknowns_are_determined():
        fault = UNDETERMINED.format(", ".join(problem.unknowns))
    relative = estimate / peak if peak > 0 else inf if estimate else 0.0
    return Level(model, residuals.loss, bound, estimate, relative, fault=fault)
