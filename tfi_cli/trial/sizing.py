"""How large a network's output must be, judged from the interpolant of the data alone."""

import numpy as np
import torch
from torch import Tensor

from tfi_cli.geometry.mesh import fans
from tfi_cli.geometry.quadrature import Rule
from tfi_cli.jet import Order
from tfi_cli.problem.start import data_size
from tfi_cli.problem.statement import Problem
from tfi_cli.problem.structure import sampled
from tfi_cli.problem.units import Gauge, by_order
from tfi_cli.trial.functions import Trial
from tfi_cli.trial.interpolant import Interpolant
from tfi_cli.trial.terms import Term, residual_terms


def _channels(term: Term, interpolants: list[Interpolant]) -> Tensor:
    jets = [Trial(g, None).jet(term.points, term.form.order).data for g in interpolants]
    return torch.cat(jets)[term.form.places(term.form.order)]


def _units(member: Problem, equations: list[Term], interpolants: list[Interpolant]) -> Tensor:
    """The sizes of the fields, relative to each other."""
    count = len(equations)
    slopes = np.zeros((count, count * Order.HESSIAN))
    for row, term in zip(slopes, equations, strict=True):
        own = term.form(_channels(term, interpolants), term.points.new_empty(0), term.table).slopes
        row[term.form.places(Order.HESSIAN)] = own.nan_to_num(0, 0, 0).abs().mean(1)
    sizes = by_order(slopes.T.reshape(count, Order.HESSIAN, count)).transpose(2, 0, 1)
    return torch.tensor(Gauge.of(member.coupling, sizes[None], 2 / member.domain.width).units)


def solution_scales(problem: Problem, interpolants: list[Interpolant], fluxes: bool = True) -> list[float]:
    """How far each field is likely to be from its g: the residuals of those, in the units of the field."""
    member, sizes = problem.at(problem.unknowns).cornered, []
    cells = [member.polygon] if member.has_wachspress else member.cells.partition.polygons()
    points = fans([cell.straight.shrunk(0.05) for cell in cells], 400).points
    terms = residual_terms(member, Rule(points := points[member.domain.contains(points)], np.ones(len(points))))
    units = _units(member, terms[: len(interpolants)], interpolants) if member.system else torch.ones(1)
    for term in terms:
        form, nothing, u = term.form, term.points.new_empty(0), _channels(term, interpolants)
        # The slopes are taken at a gradient other than 0, where an eikonal equation has none.
        slopes = form(u + (not member.system), nothing, term.table).slopes * units[form.fields, None]
        misses = form(u, nothing, term.table).value / form.magnitude(slopes, member.domain.width / 2)
        sizes.append(float(misses.nan_to_num(0, 0, 0).abs() @ term.weights / term.weights.sum()))
    for j, formula in enumerate(member.time.initial if member.time else ()):
        sizes += [] if formula is None else [float(sampled(member, formula).abs().max() / units[j])]
    return ((max(sizes if fluxes else sizes[:1]) or data_size(member.components[0]) or 1.0) * units.double()).tolist()
