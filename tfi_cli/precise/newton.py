"""Gauss-Newton on the weights of an expansion and the unknowns. A linear problem takes one step.

The rows see N = J + S itself, on the Dirichlet edges too, and u = N + L[B - N] then removes the last of the mismatch.
Rows that see L do no better on a plain polygon, and far worse beside a short edge, where the Laplacian of L is huge.

Each step linearises about the current field, wherever that came from, and solves for all coefficients afresh. Rows are
divided by the size of their coefficients and weighted by area or length. All are then in the units of u, whatever the
user's units, and their sum of squares is a squared L2 norm.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from typing import NamedTuple

import torch
from torch import Tensor

from tfi_cli.formula.program import of_position
from tfi_cli.jet import Jet, Order, autograd_jet
from tfi_cli.precise.triangle import Triangle
from tfi_cli.problem.forms import Linearisation
from tfi_cli.problem.start import starting_level
from tfi_cli.trial.expansion import select
from tfi_cli.trial.functions import Trial
from tfi_cli.trial.model import Model
from tfi_cli.trial.terms import Term

RIDGE = 1e-14  # times each column's norm
POINTS_AT_ONCE = 2048
DATA_LEADS, EQUATION_LEADS = 1e3, 1e-4  # weights of the data's rows, when the user gives none


class Iterate(NamedTuple):
    """Each term's channels of u, and the unknowns."""

    fields: list[Tensor]
    unknowns: Tensor

    @classmethod
    def of(cls, field: Callable[[Tensor, Order], Jet], unknowns: Tensor, terms: list[Term]) -> "Iterate":
        return cls([field(t.points, t.form.order).data[t.form.channels] for t in terms], unknowns.detach().clone())

    @classmethod
    def unlifted(cls, model: Model, terms: list[Term]) -> "Iterate":
        """The model's J + S, before its mismatch on the boundary is lifted away."""
        expansion, g = model.expansion, model.trial({}).interpolant
        assert expansion is not None
        return cls.of(lambda x, order: g.steps(x, order) + expansion.plain(x, order), model.unknowns, terms)

    def towards(self, other: "Iterate", fraction: float) -> "Iterate":
        fields = [a.lerp(b, fraction) for a, b in zip(self.fields, other.fields, strict=True)]
        return Iterate(fields, self.unknowns.lerp(other.unknowns, fraction))

    def linearise(self, terms: list[Term]) -> list[Linearisation]:
        return [term.form(u, self.unknowns, term.table) for term, u in zip(terms, self.fields, strict=True)]


def row_scales(term: Term, form: Linearisation, length: float) -> Tensor:
    measure = {"equation": length**2, "flux": length, "boundary": length, "data": 1.0}[term.name]
    return (term.weights / measure).sqrt() / term.form.magnitude(form.slopes, length)


def _norm(forms: list[Linearisation], scales: list[Tensor]) -> float:
    return float(
        torch.cat([form.value * scale for form, scale in zip(forms, scales, strict=True)]).norm().nan_to_num(inf)
    )


@dataclass
class Newton:
    """Fits `model` in place to `terms`, the first of which is the equation. `block` is in rows.

    Derivatives of different order are compared over `length`.
    """

    model: Model
    terms: list[Term]
    block: int
    length: float

    def __post_init__(self) -> None:
        assert self.model.expansion is not None
        self.expansion, self.trial = self.model.expansion, self.model.trial({})
        self.steps = Iterate.of(self.trial.interpolant.steps, self.model.unknowns, self.terms)
        self.factor = self.model.unknowns.new_empty(0)

    def scales(self, forms: list[Linearisation], data_weight: float | None) -> list[Tensor]:
        scales = [row_scales(t, form, self.length) for t, form in zip(self.terms, forms, strict=True)]
        if (data := self.model.problem.data) is not None:
            if (
                data_weight is None and data.weight is not None
            ):  # the user's weight is against the mean squared residual
                data_weight = float(data.weight * (scales[0] ** 2).sum()) ** 0.5
            scales[-1] = scales[-1] * (data_weight or EQUATION_LEADS)
        return scales

    def step(self, at: Iterate, forms: list[Linearisation], scales: list[Tensor], move_unknowns: bool = True) -> None:
        """Set the model to the least-squares solution of the linearised problem."""
        size, unknowns = len(self.expansion), len(at.unknowns)
        count = size + unknowns
        triangle = Triangle(count + 1, sum(len(term.points) for term in self.terms) + count, self.block, at.unknowns)
        for term, u, g, form, scale in zip(self.terms, at.fields, self.steps.fields, forms, scales, strict=True):
            target = ((form.slopes * (u - g)).sum(0) - form.value)[None]
            tail = scale * (
                target if form.by_unknowns is None else torch.cat([form.by_unknowns * move_unknowns, target])
            )
            mix = (select(term.form.channels, term.points) * (scale * form.slopes)[:, None]).sum(0, keepdim=True)
            for start in range(0, len(term.points), POINTS_AT_ONCE):
                rows = slice(start, start + POINTS_AT_ONCE)
                triangle.add(torch.cat([self.expansion.columns(term.points[rows], mix[..., rows])[0], tail[:, rows]]))
        triangle.add(torch.diag(RIDGE * triangle.norms())[:, :count])
        factor = triangle.compress()
        self.factor = factor[:count, :count].contiguous()
        solution = torch.linalg.solve_triangular(self.factor, factor[:count, count:], upper=True)[:, 0]
        self.expansion.coefficients.data, self.model.unknowns.data = solution[:size], at.unknowns + solution[size:]

    def current(self) -> Iterate:
        return Iterate.unlifted(self.model, self.terms)

    def solve(self, start: Model | None, iterations: int) -> None:
        """Iterate from an earlier solution, or else from g."""
        if all(term.form.linear for term in self.terms):
            forms = self.steps.linearise(self.terms)
            return self.step(self.steps, forms, self.scales(forms, None))
        at: Iterate | None = self._first_guess() if start is None else Iterate.unlifted(start, self.terms)
        for _ in range(iterations):
            if at is None:
                break
            forms = at.linearise(self.terms)
            scales = self.scales(forms, None)
            self.step(at, forms, scales)
            new = self.current()
            if self._foretold(at, forms, new, scales):
                break
            at = self._damp(at, new, _norm(forms, scales), scales)

    def _foretold(self, at: Iterate, forms: list[Linearisation], new: Iterate, scales: list[Tensor]) -> bool:
        """If the linearisation foretold the new residual, what remains is the basis's doing, not the nonlinearity's."""
        reached, surprises = new.linearise(self.terms), []
        for form, found, before, after in zip(forms, reached, at.fields, new.fields, strict=True):
            expected = form.value + (form.slopes * (after - before)).sum(0)
            if form.by_unknowns is not None:
                expected += (new.unknowns - at.unknowns) @ form.by_unknowns
            surprises.append(found._replace(value=found.value - expected))
        return _norm(surprises, scales) <= 0.1 * _norm(reached, scales) < inf

    def _damp(self, at: Iterate, new: Iterate, before: float, scales: list[Tensor]) -> Iterate | None:
        for halvings in range(30):
            candidate = at.towards(new, 0.5**halvings)
            if _norm(candidate.linearise(self.terms), scales) < before * (1 - 0.5**halvings / 100):
                return candidate
        return None

    def _first_guess(self) -> Iterate:
        """The user's guess, or else g. With unknowns: draw u through the data while they stay put, then free them."""
        problem = self.model.problem
        g = Trial(replace(self.trial.interpolant, level=starting_level(problem)), None).jet
        field = g if problem.guess is None else partial(autograd_jet, of_position(problem.guess))
        at = Iterate.of(field, self.model.unknowns, self.terms)
        if len(at.unknowns):
            for move, weight in [(False, DATA_LEADS), (True, DATA_LEADS), (True, DATA_LEADS), (True, 1.0), (True, 1.0)]:
                forms = at.linearise(self.terms)
                scales = self.scales(forms, weight)
                self.step(at, forms, scales, move)
                at = self._damp(at, self.current(), _norm(forms, scales), scales) or at
        return at

    def amplification(self, points: Tensor) -> float:
        """The most that u can change at these points for a change of 1 in the norm of the rows.

        For an elliptic equation this is the L2 norm of Green's function, as the basis sees it.
        """
        size = len(self.expansion)
        values = self.expansion.columns(points, select([0], points))[0]
        return float(torch.linalg.solve_triangular(self.factor[:size, :size].T, values, upper=False).norm(dim=0).max())

    def unknowns_are_determined(self) -> bool:
        """False if some combination of the unknowns leaves the fit to the data as it is."""
        size = len(self.expansion)
        columns = self.factor[:, size:] / self.factor[:, size:].norm(dim=0)
        if not columns.numel():
            return True
        if not columns[:size].any(dim=0).all():  # an unknown without effect has only its ridge
            return False
        spread = torch.linalg.svdvals(columns[size:].nan_to_num(0))
        return bool(spread[-1] > 1e-11 and spread[-1] > 1e-7 * spread[0])
