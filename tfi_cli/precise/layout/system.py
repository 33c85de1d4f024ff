"""A system's formulas, compiled as those of one field are. The jets of its fields are stacked, one after the other."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from sympy import Expr

from tfi_cli.formula.switches import anchored, is_spatial
from tfi_cli.formula.symbols import EVERY, FIELDS, NORMAL
from tfi_cli.geometry.partition import Partition, Segment
from tfi_cli.jet import Order
from tfi_cli.precise.judging.features import sharp_parts
from tfi_cli.precise.layout.equations import Equations
from tfi_cli.problem.conditions import formulas_of
from tfi_cli.problem.coupling import orders_in
from tfi_cli.problem.forms import Form
from tfi_cli.problem.statement import Problem


@dataclass(frozen=True, eq=False)
class SystemEquations(Equations):
    has_conjugates, harmonic, has_products, must_balance, anisotropic = True, False, False, False, False

    @cached_property
    def inside(self) -> list[Expr]:
        return list(map(anchored, self.problem.equations))

    @cached_property
    def residuals(self) -> list[tuple[Expr, ...]]:
        conditions = self.problem.cells.conditions
        found = {own: tuple(anchored(part, is_spatial) for part in formulas_of(own)) for own in set(conditions)}
        return [found[condition] for condition in conditions]

    @cached_property
    def order(self) -> Order:
        return max(Order.LAPLACIAN, *(self.compiled(formula).order for formula in self.formulas))

    @cached_property
    def matched(self) -> list[tuple[Expr, str]]:
        """What is continuous across a cut: each second-order field, and the flux of each second-order equation.

        That flux holds a pressure, which may therefore jump between materials. An equation of first order adds its own
        only if it differentiates a field that is in none of these.
        """
        coupling, count = self.problem.coupling, self.count
        values, fluxes = list(coupling.second_order), []
        currents = [anchored(x) * NORMAL[0] + anchored(y) * NORMAL[1] for x, y in self.problem.currents]
        fluxes += [current for current, orders in zip(currents, coupling.orders, strict=True) if orders.max() == 2]
        covered = {*values, *(j for flux in fluxes for j in np.flatnonzero(orders_in(flux, count) >= 0).tolist())}
        for current, orders in zip(currents, coupling.orders, strict=True):
            if loose := set(np.flatnonzero(orders == 1).tolist()) - covered:
                in_flux = orders.max() == 1 and (orders_in(current, count) >= 0).sum() > 1
                fluxes, values = (
                    fluxes + [current] * bool(in_flux),
                    values + sorted(loose - set(values)) * (not in_flux),
                )
        return [*((FIELDS[j].value, "value") for j in values), *((flux, "flux") for flux in fluxes)]

    def across(self, partition: Partition, cut: Segment) -> list[tuple[Form, str]]:
        return [(self.compiled(formula), kind) for formula, kind in self.matched]

    @cached_property
    def sharp(self) -> tuple[Expr, ...]:
        return (*dict.fromkeys(part for own in self.inside for part in sharp_parts(own)), *self._sharp_at_first)

    @cached_property
    def linear(self) -> bool:
        return not any(
            formula.diff(s).has(*EVERY) for formula in self.formulas for s in formula.free_symbols & set(EVERY)
        )

    @cached_property
    def has_moving_vertices(self) -> bool:
        slopes = [eq.diff(symbol) for eq in self.inside for symbol in eq.free_symbols & set(EVERY)]
        values = [formula for own in self.problem.components for formula in own.edge_formulas]
        return any(part.has(*self.symbols) for part in [*slopes, *values]) and not self.problem.modes

    @cached_property
    def levels(self) -> list[float]:
        """0, unless a field's values keep away from that, as kelvins do."""
        t, found = torch.linspace(0.02, 0.98, 17, dtype=torch.float64), []
        for own in self.problem.at(self.problem.unknowns).components:
            values = torch.cat([t[:0], *(function(t) for function in own.dirichlet.values())])
            found.append(
                float(values.mean()) if len(values) and not self.linear and values.min() * values.max() > 0 else 0.0
            )
        return found


def equations_of(problem: Problem) -> Equations:
    return Equations(problem) if problem.system is None else SystemEquations(problem)
