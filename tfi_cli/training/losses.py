"""Which terms make up the loss of a deep network, and how they are weighted."""

from dataclasses import dataclass

import numpy as np
import torch

from tfi_cli.formula.symbols import EIGENVALUE
from tfi_cli.geometry.quadrature import Rule
from tfi_cli.geometry.samplers import Sampler, sample_cells
from tfi_cli.problem.statement import Problem
from tfi_cli.problem.structure import sampled
from tfi_cli.trial.functions import Soft, Trial
from tfi_cli.trial.model import Model
from tfi_cli.trial.terms import Term, boundary_terms, data_term, energy_terms, residual_terms

EASED = 0.15  # of its clearance: how far a steep vertex eases the residuals


@dataclass(frozen=True)
class Loss:
    """The mean squared residual or, with `ritz`, the energy; averaged over `samples` values of each parameter."""

    sampler: Sampler
    seed: int
    ritz: bool = False
    samples: int = 11

    def rule(self, member: Problem) -> Rule:
        """For a member that is `cornered`. An energy's rule follows the materials."""
        whole = member.has_wachspress and not (self.ritz and member.cells.walls)
        return sample_cells(self.sampler, [member.polygon] if whole else member.cells.partition.polygons(), self.seed)

    def terms(self, model: Model, viscosity: float) -> list[tuple[Trial, Term]]:
        problem, terms = model.problem, []
        members = [(model.trial(s), problem.at(s).cornered) for s in problem.settings(np.linspace(0, 1, self.samples))]
        volume = sum(member.shape.area for _, member in members)
        stiffness = 1.0
        for trial, member in members:
            rule, width = self.rule(member), member.shape.width
            if trial.expansion is not None or trial.interpolant.jumps or model.harmonic:
                rule = rule.off_vertices(member.shape)
            if self.ritz:
                own = [term.times(1 / len(members)) for term in energy_terms(member, rule)]
                penalty = stiffness = _stiffness(model, own[0], width, energy=True)
            else:
                share = member.shape.area / rule.weights.sum() / volume
                eased = _eased(rule, member, trial) if model.harmonic or model.kind.scale is None else rule
                equation, *fluxes = residual_terms(member, eased, viscosity)
                stiffness = _stiffness(model, equation, width)
                own, penalty = [equation.times(share)], stiffness**2 / 81
                own += [f.times(width / volume * (stiffness / _stiffness(model, f, width)) ** 2) for f in fluxes]
            if isinstance(model.kind, Soft):
                weight = model.kind.penalty * (1 if model.kind.scale else penalty) / len(members)
                own += [
                    rim.times(weight / float(rim.weights.sum())) for rim in boundary_terms(member, len(rule.points))
                ]
            terms += [(trial, term) for term in own]
        if problem.data is not None:
            weight = problem.data.weight or 100 * stiffness**2
            for setting, rows in problem.data.groups():
                terms.append((model.trial(setting), data_term(problem, problem.data, rows).times(weight)))
        return terms

    def unit(self, model: Model, first: Term) -> float:
        """The size of the loss while u is off by its scale. It is 1 if the user sets the scale, as the paper does."""
        if model.kind.scale:
            return 1.0
        member = model.problem.at(model.problem.settings([0.5])[0])
        stiffness = _stiffness(model, first, member.domain.width, energy=self.ritz)
        if model.problem.modes:
            return (
                stiffness / member.domain.area / float(sampled(member, member.equation.diff(EIGENVALUE)).abs().mean())
            )
        return (model.scale**2 * stiffness if self.ritz else (model.scale * stiffness) ** 2) or 1.0


def _eased(rule: Rule, member: Problem, trial: Trial) -> Rule:
    """Residuals count less beside a vertex at which no network can make them small, or they would bend u everywhere.

    That is where u is singular without corner functions, and where harmonic coordinates have no bounded gradient.
    """
    shape, corners = member.shape, member.corners if trial.expansion is None and member.second_order else []
    steep = {*np.flatnonzero(shape.angles > 0.99 * np.pi).tolist(), *(c.vertex for c in corners if c.exponents(1.99))}
    nearness = [np.hypot(*(rule.points - shape.vertices[i]).T) / (EASED * shape.clearances[i]) for i in steep]
    return Rule(rule.points, rule.weights * np.min([np.ones(len(rule.points)), *nearness], axis=0) ** 2)


def _stiffness(model: Model, term: Term, width: float, energy: bool = False) -> float:
    """The typical response of a residual to a change of 1 in u, which makes terms of different units comparable.

    For an `energy`, the response of its slope.
    """
    u = term.points.new_ones(len(term.form.channels), len(term.points))
    unknowns = torch.tensor(list(model.problem.unknowns.values()), dtype=u.dtype)
    if not energy:
        return float(term.form.magnitude(term.form(u, unknowns, term.table).slopes, width / 3).mean())
    lengths = u.new_tensor([width / 3 if channel else 1 for channel in term.form.channels])[:, None]
    high, low = (term.form(sign * model.scale * u / lengths, unknowns, term.table).slopes for sign in (1, -1))
    return float(((high - low) / lengths).abs().sum(0).nan_to_num(0) @ term.weights) / model.scale
