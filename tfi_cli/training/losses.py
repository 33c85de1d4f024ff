"""Which terms make up the loss of a deep network, and how they are weighted."""

from dataclasses import dataclass

import numpy as np
import torch

from tfi_cli.geometry.samplers import Sampler, sample
from tfi_cli.trial.functions import Soft, Trial
from tfi_cli.trial.model import Model
from tfi_cli.trial.terms import Term, boundary_terms, data_term, energy_terms, residual_terms


@dataclass(frozen=True)
class Loss:
    """The mean squared residual or, with `ritz`, the energy; averaged over `samples` values of each parameter."""

    sampler: Sampler
    seed: int
    ritz: bool = False
    samples: int = 11

    def terms(self, model: Model, viscosity: float) -> list[tuple[Trial, Term]]:
        problem, terms = model.problem, []
        members = [(model.trial(s), problem.at(s)) for s in problem.settings(np.linspace(0, 1, self.samples))]
        volume = sum(member.polygon.area for _, member in members)
        stiffness = 1.0
        for trial, member in members:
            rule = sample(self.sampler, member.polygon, self.seed)
            if trial.expansion is not None or trial.interpolant.jumps:
                rule = rule.off_vertices(member.polygon)
            if self.ritz:
                own = [term.times(1 / len(members)) for term in energy_terms(member, rule)]
            else:
                equation, *fluxes = residual_terms(member, rule, viscosity)
                stiffness, width = _stiffness(model, equation, member.polygon.width), member.polygon.width
                own = [equation.times(member.polygon.area / rule.weights.sum() / volume)]
                own += [f.times(width / volume * (stiffness / _stiffness(model, f, width)) ** 2) for f in fluxes]
            if isinstance(model.kind, Soft):
                rims = boundary_terms(member, len(rule.points))
                own += [rim.times(model.kind.penalty / len(members) / float(rim.weights.sum())) for rim in rims]
            terms += [(trial, term) for term in own]
        if problem.data is not None:
            weight = problem.data.weight or 100 * stiffness**2
            for setting, rows in problem.data.groups():
                terms.append((model.trial(setting), data_term(problem, problem.data, rows).times(weight)))
        return terms


def _stiffness(model: Model, term: Term, width: float) -> float:
    """The typical response of a residual to a change of 1 in u, which makes terms of different units comparable."""
    u = term.points.new_ones(len(term.form.channels), len(term.points))
    unknowns = torch.tensor(list(model.problem.unknowns.values()), dtype=u.dtype)
    return float(term.form.magnitude(term.form(u, unknowns, term.table).slopes, width / 3).mean())
