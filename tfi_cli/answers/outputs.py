"""The value of an output or a constraint for a solution, with an estimate of its error."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from math import isfinite, nan

import sympy
import torch
from sympy import Expr, Symbol

from tfi_cli.answers.extremes import Search, maximum
from tfi_cli.answers.integrals import Quadrature
from tfi_cli.answers.patches import Patches
from tfi_cli.answers.reading import Reading
from tfi_cli.answers.sampling import SAFETY, Field, Sampler
from tfi_cli.answers.spots import value_at
from tfi_cli.formula.bounds import Enclosure
from tfi_cli.formula.measures import At, Integral, Maximum, Mean, Measure, Minimum
from tfi_cli.formula.program import Program
from tfi_cli.formula.shapes import real
from tfi_cli.formula.symbols import EIGENVALUE, X
from tfi_cli.problem.statement import Setting
from tfi_cli.progress import Solved

TOLERANCE, MOST_POINTS = 1e-12, {1: 20_000, 2: 300_000}  # of an integral, along a curve and over an area
SEARCH = Search(samples=6000, starts=64, width=1e-9)
GLANCE = Search(samples=600, starts=16, width=1e-4)  # where the quadrature is coarse too


def _terms(expression: Expr, symbols: Collection[Expr]) -> Iterator[Expr]:
    """The outermost measures, and those of the `symbols` that stand outside them."""
    if isinstance(expression, Measure) or expression in symbols:
        yield expression
    else:
        for arg in expression.args:
            yield from _terms(arg, symbols)


def _size(patches: Patches, field: Field, tolerance: float) -> float:
    if all(cell is None for cell in patches.maps):
        return float(patches.sizes.sum())
    return Quadrature(Sampler(sympy.S.One, [field], patches), tolerance, MOST_POINTS[patches.dimension]).total().value


def _measured(measure: Measure, fields: Sequence[Field], tolerance: float) -> Reading:
    """For a measure that holds no other."""
    formula = measure.formula
    if formula.has(sympy.zoo, sympy.nan, sympy.I):
        return Reading.faulty("has a formula that is not a finite number")
    if isinstance(measure, At):
        return value_at(formula, fields, measure.place, (real(measure.args[2]), real(measure.args[3])))
    if not len(patches := fields[0].layout(formula).patches(measure.place)):
        return Reading.faulty("is taken over a place that has no part in the domain")
    if isinstance(measure, Integral | Mean):
        found = Quadrature(Sampler(formula, fields, patches), tolerance, MOST_POINTS[patches.dimension]).total()
        size = _size(patches, fields[0], tolerance) if isinstance(measure, Mean) else 1.0
        return found._replace(value=found.value / size, error=found.error / size)
    sign = 1 if isinstance(measure, Maximum) else -1
    found = maximum(Sampler(sign * formula, fields, patches), SEARCH if tolerance <= TOLERANCE else GLANCE)
    return found._replace(value=sign * found.value + 0.0)


@dataclass
class Gauge:
    """Takes readings from the first of the `fields`. The others are the witnesses from which their errors come.

    `relative` is the estimated error of the eigenvalues.
    """

    fields: Sequence[Field]
    relative: float = 0.0
    tolerance: float = TOLERANCE  # of the quadrature
    _readings: dict[Expr, Reading] = field(default_factory=dict)

    def __post_init__(self) -> None:
        own, finest = self.fields[0], self.fields[-1]
        for name, value in own.model.unknown_values().items():
            self._readings[Symbol(name)] = Reading(value, SAFETY * abs(value - finest.model.unknown_values()[name]))
        if own.model.eigenvalues:
            value, other = own.model.eigenvalues[own.mode], finest.model.eigenvalues[finest.mode]
            self._readings[EIGENVALUE] = Reading(value, max(SAFETY * abs(value - other), self.relative * abs(value)))

    def read(self, output: Expr) -> Reading:
        """Without witnesses, the error is NaN."""
        output = output.xreplace({Symbol(name): sympy.Float(v) for name, v in self.fields[0].setting.items()})
        terms = {term: self._term(term) for term in _terms(output, self._readings)}
        found = terms[output] if output in terms else self._combined(output, terms)
        return found if len(self.fields) > 1 else found._replace(error=nan)

    def _combined(self, output: Expr, terms: dict[Expr, Reading]) -> Reading:
        """Arithmetic on measures, with the error by interval arithmetic. One extreme among them gives its point."""
        for term in (term for term in terms.values() if term.fault):
            return Reading(nan, nan, term.point, f"has a part that {term.fault}")
        values = torch.tensor([0.0, *(term.value for term in terms.values())], dtype=torch.float64)
        if not isfinite(value := float(Program([output], [X, *terms])(*values)[0])):
            return Reading.faulty("is not a finite number. Check for division by 0 and roots of negatives")
        low, high = Enclosure({key: (v - error, v + error) for key, (v, error, *_) in terms.items()})(output)
        if not isfinite(error := float(max(high - value, value - low)) + 4e-16 * abs(value)):
            return Reading.faulty("has no bound, since it divides by a number that is 0 to within its error")
        points = [terms[key].point for key in terms if isinstance(key, Maximum | Minimum)]
        return Reading(value, error, points[0] if len(points) == 1 else None)

    def _term(self, term: Expr) -> Reading:
        if term not in self._readings:
            self._readings[term] = self._nested(term)
        return self._readings[term]

    def _nested(self, measure: Measure) -> Reading:
        """A measure may hold others. Each is moved by its error in turn, to see what that does."""
        inner = {term: self._term(term) for arg in measure.args for term in _terms(arg, self._readings)}
        for term in (term for term in inner.values() if term.fault):
            return Reading(nan, nan, term.point, f"has a part that {term.fault}")
        values = {key: sympy.Float(term.value) for key, term in inner.items()}
        found = _measured(measure.xreplace(values), self.fields, self.tolerance)
        for key, term in inner.items():
            if term.error and len(self.fields) > 1 and not found.fault:
                moved = _measured(
                    measure.xreplace(values | {key: values[key] + term.error}), self.fields[:1], self.tolerance
                )
                found = found._replace(error=found.error + 2 * abs(moved.value - found.value))
        return found


def evaluate(expression: Expr, model: Solved, setting: Setting, mode: int = 0, tolerance: float = TOLERANCE) -> float:
    """An output or a constraint, for any solution. It is infinite or NaN if it has no finite value."""
    field = Field(model, setting, mode, lifted=not model.problem.system)
    return Gauge([field], tolerance=tolerance).read(expression).value
