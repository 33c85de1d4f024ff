"""Whether the formula `exact` solves the problem, and so may judge a solution."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from sympy import Expr
from torch import Tensor

from tfi_cli.formula.program import of_position
from tfi_cli.formula.symbols import ACCELERATIONS, EIGENVALUE, RATES, T
from tfi_cli.geometry.samplers import Random, sample
from tfi_cli.jet import Order, autograd_jet
from tfi_cli.problem.conditions import Samples
from tfi_cli.problem.forms import Form, compile_form
from tfi_cli.problem.statement import Problem, Setting

MISMATCH = 1e-9  # relative to the largest |u|; anything less may be rounding
NOISE = 0.25  # of the range of u; observations that are further off, in the mean, are of another solution
_FRACTIONS = (np.arange(200) + 0.381966) / 200  # clear of the vertices, and of the simple fractions where kinks lie


@dataclass(frozen=True)
class _Residual:
    """The equation or a flux condition, with `exact` put in for u at `points`."""

    name: str
    form: Form
    points: Tensor
    u: Tensor
    length: float
    normals: np.ndarray | None
    shares: Tensor  # (k, 1): the size of each channel's field, relative to the largest

    def __call__(self, free: Tensor) -> tuple[Tensor, Tensor]:
        """The residual (M,) in the units of u, and its slopes (free, M). Where it is not defined, it counts as met."""
        found = self.form(self.u, free, self.form.table(self.points, normals=self.normals))
        size = self.form.magnitude(found.slopes * self.shares, self.length)
        size = size.clamp(min=1e-3 * size.mean())  # where the equation degenerates, its rounding does not
        slopes = found.slopes[:0] if found.by_unknowns is None else found.by_unknowns
        defined = self.u.isfinite().all(0)
        return (found.value / size).nan_to_num(torch.inf).where(defined, 0), (slopes / size).where(defined, 0)


def _sizes(member: Problem, inside: Tensor) -> Tensor:
    return torch.stack([of_position(own)(inside).nan_to_num(0, 0, 0).abs().max() for own in member.exacts])


def _residuals(member: Problem, inside: Tensor, free: tuple[str, ...]) -> Iterator[_Residual]:
    shares = ((sizes := _sizes(member, inside)) / sizes.max()).nan_to_num(1)

    def of(name: str, expression: Expr, points: Tensor, normals: np.ndarray | None = None) -> _Residual:
        form = compile_form(expression, free)
        jets = torch.cat([autograd_jet(of_position(own), points, form.order).data.detach() for own in member.exacts])
        u = jets[form.places(form.order)]
        return _Residual(name, form, points, u, member.domain.width / 3, normals, shares[form.fields, None])

    for number, equation in enumerate(member.equations, 1):
        yield of(f"equation {number}" if len(member.fields) > 1 else "the equation", equation, inside)
    for edge, residual in member.rim_residuals:
        name, normals = f"the condition on edge {member.labels[edge]}", member.domain.rim(edge, _FRACTIONS)[1]
        yield of(name, residual, _nudged(member, edge, _FRACTIONS), normals)


def _nudged(member: Problem, edge: int, t: np.ndarray) -> Tensor:
    """Just inside: rounding may put a point of an edge beyond a branch cut that runs along it."""
    return torch.tensor(member.domain.just_inside(edge, t, 16 * member.domain.resolution))


def _fitted(residuals: list[_Residual], free: Tensor) -> Tensor:
    """The unknowns, or the eigenvalue, that suit `exact` best: Gauss-Newton, with steps halved until they help."""

    def at(values: Tensor) -> tuple[Tensor, Tensor]:
        misses, slopes = zip(*(residual(values) for residual in residuals), strict=True)
        return torch.cat(misses), torch.cat(slopes, dim=1)

    for _ in range(50 if len(free) else 0):
        miss, slopes = at(free)
        if not (miss.isfinite().all() and slopes.isfinite().all()):
            break
        norms = slopes.norm(dim=1).clamp(min=1e-150)
        step = torch.tensor(np.linalg.lstsq((slopes.T / norms).numpy(), miss.numpy(), rcond=1e-12)[0]) / norms
        trials = (free - step / 2**halvings for halvings in range(12))
        if (better := next((values for values in trials if at(values)[0].norm() < miss.norm()), None)) is None:
            break
        free = better
    return free


def _edge_fault(member: Problem, formula: Expr, allowed: float) -> str | None:
    exact = of_position(formula)
    for edge, values in member.dirichlet.items():
        condition = member.conditions[edge]
        t = torch.tensor(np.array(condition.fractions) if isinstance(condition, Samples) else _FRACTIONS)
        points = member.domain.along(edge, t)
        on, inside = exact(points), exact(_nudged(member, edge, t.numpy()))
        miss = ((inside - values(t)).abs() - (inside - on).abs()).nan_to_num(0)
        if miss.max() > allowed:
            return f"the value on edge {member.labels[edge]} by {float(miss.max()):.2g}"
    for (edge, _), shift in member.periods.items():
        points = member.domain.along(edge, torch.tensor(_FRACTIONS))
        here, there = (autograd_jet(exact, own, Order.GRADIENT).data for own in (points, points + torch.tensor(shift)))
        if (here - there)[0].abs().max() > allowed or (here - there).abs().max() > 1e-6 * here.abs().max():
            return f"the periodic condition on edge {member.labels[edge]}"
    return None


def _scattered(member: Problem, count: int) -> np.ndarray:
    cells = member.cells.partition.polygons()
    return np.concatenate([sample(Random(max(4, count // len(cells)), 1e-3), cell, 0).points for cell in cells])


def _has_its_sources(member: Problem) -> bool:
    """Whether `exact` grows into each point source as its fundamental solution does."""
    if member.unknowns or not member.sources:
        return True
    near = torch.tensor(member.source_points[:, None] + member.domain.diameter * np.array([[1e-7, 0], [1e-8, 0]]))
    found, expected = (of_position(formula)(near).diff() for formula in (member.exact, member.fundamental))
    return torch.allclose(found, expected, 1e-3, 0)


def _member_fault(member: Problem, starts: Setting) -> str | None:
    domain, inside = member.domain, torch.tensor(_scattered(member, 2000))
    sizes = _sizes(member, inside)
    allowed = float(sizes.max()) * (share := max(MISMATCH, 1e4 * domain.resolution / domain.width))
    for component, formula, size in zip(member.components, member.exacts, sizes.tolist(), strict=True):
        if fault := _edge_fault(component, formula, size * share):
            return fault
    if not _has_its_sources(member):
        return "a point source"
    residuals = list(_residuals(member, inside, tuple(starts)))
    free = _fitted(residuals, torch.tensor(list(starts.values()), dtype=torch.float64))
    for residual in residuals:
        if (miss := residual(free)[0].abs()).max() > allowed:
            return "{} near ({:.4g}, {:.4g})".format(residual.name, *residual.points[miss.argmax()].tolist())
    return None


def _data_fault(problem: Problem) -> str | None:
    if (data := problem.data) is None:
        return None
    found, spread = np.empty_like(data.values), 0.0
    for setting, rows in data.groups():
        member = problem.at(setting)
        there, inside = (
            np.array([of_position(own)(torch.tensor(points)).numpy() for own in member.exacts])
            for points in (data.points[rows], _scattered(member, 200))
        )
        found[rows], spread = data.of_fields(there[: len(member.fields)], rows), max(spread, np.ptp(inside, 1).max())
    misfit = float(data.shares @ (found - data.values) ** 2) ** 0.5
    return f"the data by {misfit:.2g}" if misfit > NOISE * spread > 0 else None


def _with_exact_rates(problem: Problem) -> Problem:
    assert problem.time is not None
    pairs = [(own, order) for order, own in enumerate((RATES, ACCELERATIONS), 1)]
    rates = {
        rate: exact.diff(T, order) for own, order in pairs for rate, exact in zip(own, problem.exacts, strict=False)
    }
    time = problem.time.rewritten(lambda formula: formula.xreplace(rates))
    return problem.stating(time.equations, time.conditions)


def _starting_fault(problem: Problem) -> str | None:
    time = problem.time
    assert time is not None
    inside = torch.tensor(_scattered(problem, 500))
    size = max(float(_sizes(problem.at(setting), inside).max()) for setting in problem.settings([0, 0.37, 1]))
    for order, given in enumerate((time.initial, time.velocities)):
        for own, exact in zip(given, problem.exacts, strict=False):
            if own is not None:
                miss = of_position(own - exact.diff(T, order).subs(T, time.start))(inside).abs().max()
                if miss * time.span**order > MISMATCH * size:
                    return f"the initial {('value', 'velocity')[order]} by {float(miss):.2g}"
    return None


def exact_fault(problem: Problem, truth: Setting) -> str | None:
    """What `exact` misses, or None. Any values of the unknowns will do; the search for them starts at `truth`."""
    starts = {**problem.unknowns, **truth} | ({str(EIGENVALUE): 0.0} if problem.modes else {})
    if problem.time:
        if fault := _starting_fault(problem.at({**problem.unknowns, **truth})):
            return fault
        problem = _with_exact_rates(problem)
    for setting in problem.test_settings():
        if fault := _member_fault(problem.at(setting), starts):
            return fault + "".join(f", at {name} = {value:g}" for name, value in setting.items())
    return _data_fault(problem)
