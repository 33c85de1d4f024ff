"""Which terms make up the loss of a deep network, and how they are weighted."""

from dataclasses import dataclass

import numpy as np
import torch

from tfi_cli.formula.symbols import EIGENVALUE, FIELDS, U
from tfi_cli.geometry.quadrature import Rule, gauss
from tfi_cli.geometry.samplers import Sampler, sample_cells
from tfi_cli.problem.statement import Problem, Setting
from tfi_cli.problem.structure import sampled
from tfi_cli.problem.unrolled import with_rates_as_fields
from tfi_cli.trial.functions import Soft, Trial
from tfi_cli.trial.model import Model
from tfi_cli.trial.terms import Term, boundary_terms, data_terms, energy_terms, residual_terms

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

    def terms(self, model: Model, viscosity: float) -> list[tuple[Setting, Term]]:
        problem, terms = model.problem, []
        fractions = gauss(self.samples)[0] if problem.time else np.linspace(0, 1, self.samples)
        members = [(s, with_rates_as_fields(problem.at(s)).cornered) for s in problem.settings(fractions)]
        volume = sum(member.shape.area for _, member in members)
        stiffness = 1.0
        for setting, member in members:
            rule, width, trials = self.rule(member), member.shape.width, [own.trial(setting) for own in model.members]
            if model.harmonic or any(own.expansion is not None or own.interpolant.jumps for own in trials):
                rule = rule.off_vertices(member.shape)
            if self.ritz:
                own = [term.times(1 / len(members)) for term in energy_terms(member, rule)]
                penalty = stiffness = _stiffness(model, own[0], width, energy=True)
            else:
                shares = {"equation": member.shape.area / rule.weights.sum() / volume, "flux": width / volume}
                eased = _eased(rule, member, trials[0]) if model.harmonic or model.kind.scale is None else rule
                own = residual_terms(member, eased, viscosity)
                stiffness, penalty = (first := _stiffness(model, own[0], width)), first**2 / 81
                own = [t.times(shares[t.name] * (stiffness / _stiffness(model, t, width)) ** 2) for t in own]
            if isinstance(model.kind, Soft):
                weight = model.kind.penalty * (1 if model.kind.scale else penalty) / len(members)
                for rim in boundary_terms(member, len(rule.points)):
                    own.append(rim.times(weight / float(rim.weights.sum() * _units(model, rim) ** 2)))
            terms += [(setting, term) for term in own]
        for j, velocity in enumerate(problem.time.velocities if problem.time else ()):
            if velocity is not None:
                term = Term.of("velocity", member, FIELDS[len(trials) + j].value - velocity, rule)
                weight = stiffness**2 / float(term.weights.sum() * _units(model, term) ** 2)
                terms.append((problem.settings([0])[0], term.times(weight)))
        if (data := problem.data) is not None:
            weight = data.weight or 100 * stiffness**2
            for setting, rows in data.groups():
                for term in data_terms(problem, data, rows):
                    own_weight = weight / float(term.weights.sum() * _units(model, term) ** 2)
                    terms.append(
                        (
                            setting,
                            term.times(own_weight * len(term.points) / len(data.values) if problem.system else weight),
                        )
                    )
        return terms

    def unit(self, model: Model, first: Term) -> float:
        """The size of the loss while u is off by its scale. It is 1 if the user sets the scale, as the paper does."""
        if model.kind.scale:
            return 1.0
        member = model.problem.at(model.problem.settings([0.5])[0])
        stiffness = _stiffness(model, first, member.domain.width, energy=self.ritz)
        if model.problem.modes:
            mass = sampled(member, member.equation.diff(EIGENVALUE).diff(U))
            return stiffness / member.domain.area / float(mass.abs().mean())
        return (model.scale**2 * stiffness if self.ritz else (model.scale * stiffness) ** 2) or 1.0


def _eased(rule: Rule, member: Problem, trial: Trial) -> Rule:
    """Residuals count less beside a vertex at which no network can make them small, or they would bend u everywhere.

    That is where u is singular without corner functions, and where harmonic coordinates have no bounded gradient.
    """
    shape, corners = (
        member.shape,
        member.components[0].corners if trial.expansion is None and member.second_order else [],
    )
    steep = {*np.flatnonzero(shape.angles > 0.99 * np.pi).tolist(), *(c.vertex for c in corners if c.exponents(1.99))}
    nearness = [np.hypot(*(rule.points - shape.vertices[i]).T) / (EASED * shape.clearances[i]) for i in steep]
    return Rule(rule.points, rule.weights * np.min([np.ones(len(rule.points)), *nearness], axis=0) ** 2)


def _units(model: Model, term: Term) -> torch.Tensor:
    """(k, 1): the size of each channel's field, relative to the first."""
    span, pairs = (
        model.problem.time.span if model.problem.time else 1,
        [divmod(j, len(model.members)) for j in term.form.fields],
    )
    return term.points.new_tensor([[model.members[j].scale / model.scale / span**rate] for rate, j in pairs])


def _stiffness(model: Model, term: Term, width: float, energy: bool = False) -> float:
    """The typical response of a residual to a change of 1 in u, which makes terms of different units comparable.

    For an `energy`, the response of its slope.
    """
    u = term.points.new_ones(len(term.form.channels), len(term.points))
    unknowns = torch.tensor(list(model.problem.unknowns.values()), dtype=u.dtype)
    if not energy:
        u = model.scale * _units(model, term) * u if model.problem.system else u
        slopes = term.form(u, unknowns, term.table).slopes * _units(model, term)
        return float(term.form.magnitude(slopes, width / 3).mean())
    lengths = u.new_tensor([width / 3 if channel else 1 for channel in term.form.channels])[:, None]
    high, low = (term.form(sign * model.scale * u / lengths, unknowns, term.table).slopes for sign in (1, -1))
    return float(((high - low) / lengths).abs().sum(0).nan_to_num(0) @ term.weights) / model.scale
