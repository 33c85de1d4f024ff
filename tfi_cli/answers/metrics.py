"""The figures by which a solution is judged, all on points that it was not trained on."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy
import torch
from torch import Tensor

from tfi_cli.answers.pointwise import observed, stacked
from tfi_cli.answers.sampling import Field
from tfi_cli.formula.program import of_position
from tfi_cli.formula.regions import Region
from tfi_cli.formula.symbols import EIGENVALUE, IN_TIME, U
from tfi_cli.geometry.mesh import TEST_POINTS, Mesh, fans
from tfi_cli.geometry.quadrature import Rule, tensor_rule
from tfi_cli.jet import Order, autograd_jet
from tfi_cli.problem.conditions import Value, formulas_of
from tfi_cli.problem.forms import Form, compile_form
from tfi_cli.problem.statement import Problem, Setting
from tfi_cli.progress import Solved

Reference = Callable[[Tensor], Tensor]
"""Points (M, 2) to (u, u_x, u_y) for each field in turn, shape (3 x fields, M)."""


def exact_reference(member: Problem) -> Reference:
    functions = list(map(of_position, member.exacts[: len(member.fields)]))
    return lambda points: torch.cat([autograd_jet(own, points, Order.GRADIENT).data.detach() for own in functions])


def judged(fields: Sequence[str], left_out: Sequence[dict[str, Any]], points: np.ndarray) -> np.ndarray:
    """(fields, M): which values lie outside the neighbourhoods that the estimate leaves out."""
    found = np.ones((len(fields), len(points)), bool)
    for spot in left_out:
        found[np.ix_(np.isin(fields, spot["fields"]), np.hypot(*(points - spot["point"]).T) <= spot["radius"])] = False
    return found


@dataclass(frozen=True)
class Comparison:
    """(u, u_x, u_y) of the model, and of the reference if there is one, on the test set of one member."""

    mesh: Mesh
    found: Tensor
    expected: Tensor | None

    @classmethod
    def of(cls, model: Solved, setting: Setting, reference: Reference | None, count: int = TEST_POINTS) -> "Comparison":
        """Few points are spread over the problem's own cells, since each piece that gets any must be lifted."""
        cells = model.pieces(setting) if count >= TEST_POINTS else model.problem.at(setting).cells.partition
        mesh = fans(cells.polygons(), count)
        points = torch.tensor(mesh.points)
        return cls(mesh, stacked(model, points, Order.GRADIENT, setting), reference(points) if reference else None)

    def without(self, fields: Sequence[str], left_out: Sequence[dict[str, Any]]) -> "Comparison":
        """With no error where none is judged."""
        if self.expected is None or not left_out:
            return self
        kept = torch.from_numpy(judged(fields, left_out, self.mesh.points)).repeat_interleave(Order.GRADIENT, dim=0)
        return replace(self, expected=self.expected.where(kept, self.found))

    def errors(self) -> dict[str, float]:
        """Each for the field in which it is largest. A field that should be 0 has no relative error of its own."""
        if self.expected is None:
            return {}
        error = (self.found - self.expected).view(-1, Order.GRADIENT, len(self.mesh.points))
        a, b, c = torch.tensor(self.mesh.points - self.mesh.points[0])[self.mesh.triangles.T]
        areas = ((b - a)[:, 0] * (c - a)[:, 1] - (b - a)[:, 1] * (c - a)[:, 0]).abs()
        misses, sizes = torch.stack([error[:, 0], self.expected[::3]]).square()[..., self.mesh.triangles].sum(3) @ areas
        return {
            "max_abs_error": float(error[:, 0].abs().max()),
            "rel_l2_error": float((misses / sizes.where(sizes > 0, sizes.max())).sqrt().max()),
            "max_grad_error": float(error[:, 1:].norm(dim=1).max()),
        }


def _fractions(count: int) -> Tensor:
    return (torch.arange(count, dtype=torch.float64) + 0.381966) / count


def _rims(member: Problem, edges: list[int]) -> tuple[Tensor, Tensor, Tensor, np.ndarray]:
    """Fractions; and (edges, M, 2) the points there, their twins just inside, and the normals."""
    domain, t = member.domain, _fractions(max(8, 800 // len(member.domain)))
    points, normals = np.reshape([domain.rim(edge, t.numpy()) for edge in edges], (-1, 2, len(t), 2)).swapaxes(0, 1)
    inside = points - (128 if domain.curves else 8) * domain.resolution * normals
    return t, torch.tensor(points), torch.tensor(inside), normals


def _value_misses(model: Solved, setting: Setting, component: Problem, field: int) -> Iterator[Tensor]:
    t, points, inside, _ = _rims(component, edges := list(component.dirichlet))
    values = model.jet(points.reshape(-1, 2), Order.VALUE, setting, 0, field).value.view(-1, len(t)) if edges else ()
    for edge, u, on, near in zip(edges, values, points, inside, strict=True):
        if isinstance(condition := component.cells.conditions[edge], Value):
            yield u - of_position(condition.formula)(near if condition.formula.has(Region) else on)
        else:
            yield u - component.dirichlet[edge](t)


def _flux_misses(model: Solved, setting: Setting, member: Problem) -> Iterator[Tensor]:
    groups: dict[Form, list[int]] = {}
    for edge in dict(member.rim_residuals):
        if member.time and sympy.Tuple(*formulas_of(member.time.conditions[edge])).has(*IN_TIME):
            continue
        for residual in getattr(member.cells.conditions[edge], "residuals", ()):
            groups.setdefault(compile_form(residual.xreplace({EIGENVALUE: sympy.S.Zero})), []).append(edge)
    for form, edges in groups.items():
        if form.order > Order.GRADIENT and model.problem.is_family:
            continue
        _, points, inside, normals = _rims(member, edges)
        points, inside, normals = points.reshape(-1, 2), inside.reshape(-1, 2), normals.reshape(-1, 2)
        jets = {j: model.jet(points, form.order, setting, 0, j).data for j in set(form.fields)}
        u = torch.stack([jets[j][i] for j, i in zip(form.fields, form.channels, strict=True)])
        yield form(u, inside.new_empty(0), form.table(inside, normals=normals)).value


def edge_errors(model: Solved, setting: Setting) -> dict[str, float]:
    """The largest Dirichlet mismatch, and the largest residual of another condition in its own units."""
    member = model.problem.at({**setting, **model.unknown_values()})
    values = [own for j, part in enumerate(member.components) for own in _value_misses(model, setting, part, j)]
    found = {"boundary_error": [torch.zeros(1), *values], "flux_error": list(_flux_misses(model, setting, member))}
    return {name: float(torch.cat(misses).abs().max()) for name, misses in found.items() if misses}


def integral(model: Solved, setting: Setting) -> float:
    polygons = (field := Field(model, setting, lifted=False)).layout(U).partition.polygons()
    count = 20 if len(polygons) > 8 else 40
    rule = Rule.joined([tensor_rule(polygon, count, [2] * len(polygon)) for polygon in polygons])
    return float(field.jets(rule.points, rule.points, Order.VALUE)[0] @ torch.tensor(rule.weights)) / (
        model.problem.height or 1
    )


def data_misfit(model: Solved) -> dict[str, float]:
    """The root mean square of u minus the observations."""
    if (data := model.problem.data) is None:
        return {}
    return {"data_misfit": float(data.shares @ (observed(model) - data.values) ** 2) ** 0.5}


def worst_of(each: list[dict[str, float]]) -> dict[str, float]:
    """The largest of each figure; NaN wins."""
    return {key: float(torch.tensor([d[key] for d in each], dtype=torch.float64).max()) for key in each[0]}
