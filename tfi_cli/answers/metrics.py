"""The figures by which a solution is judged, all on points that it was not trained on."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from tfi_cli.answers.sampling import Field
from tfi_cli.formula.program import of_position
from tfi_cli.formula.regions import Region
from tfi_cli.formula.symbols import U
from tfi_cli.geometry.mesh import TEST_POINTS, Mesh, fans
from tfi_cli.geometry.quadrature import Rule, tensor_rule
from tfi_cli.jet import Order, autograd_jet
from tfi_cli.problem.conditions import Flux, Value
from tfi_cli.problem.forms import compile_form
from tfi_cli.problem.statement import Problem, Setting
from tfi_cli.progress import Solved

Reference = Callable[[Tensor], Tensor]
"""Points (M, 2) to (u, u_x, u_y), shape (3, M)."""


def exact_reference(member: Problem) -> Reference:
    return lambda points: autograd_jet(of_position(member.exact), points, Order.GRADIENT).data.detach()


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
        return cls(mesh, model.jet(points, Order.GRADIENT, setting).data, reference(points) if reference else None)

    def errors(self) -> dict[str, float]:
        if self.expected is None:
            return {}
        error = self.found - self.expected
        a, b, c = torch.tensor(self.mesh.points - self.mesh.points[0])[self.mesh.triangles.T]
        areas = ((b - a)[:, 0] * (c - a)[:, 1] - (b - a)[:, 1] * (c - a)[:, 0]).abs()
        squares = torch.stack([error[0], self.expected[0]]).square()[:, self.mesh.triangles].sum(2) @ areas
        return {
            "max_abs_error": float(error[0].abs().max()),
            "rel_l2_error": float((squares[0] / squares[1]).sqrt()),
            "max_grad_error": float(error[1:].norm(dim=0).max()),
        }


def _fractions(count: int) -> Tensor:
    return (torch.arange(count, dtype=torch.float64) + 0.381966) / count


def edge_errors(model: Solved, setting: Setting) -> dict[str, float]:
    """The largest Dirichlet mismatch, and the largest residual of a flux condition in its own units."""
    member = model.problem.at({**setting, **model.unknown_values()})
    domain, found = member.domain, {"boundary_error": [0.0]}
    t = _fractions(max(8, 800 // len(domain))).numpy()
    rims = {edge: domain.rim(edge, t) for edge in [*member.dirichlet, *member.fluxes]}
    points = torch.tensor(np.reshape([own for own, _ in rims.values()], (-1, 2)))
    jets = model.jet(points, Order.GRADIENT, setting).data.view(Order.GRADIENT, len(rims), len(t))
    for (edge, (own, normals)), u in zip(rims.items(), jets.unbind(1), strict=True):
        condition = member.cells.conditions[edge]
        inside = torch.tensor(
            own - (128 if domain.curves else 8) * domain.resolution * normals
        )  # where the regions are
        if isinstance(condition, Flux):
            form = compile_form(condition.residual)
            misses = form(u[form.channels], inside.new_empty(0), form.table(inside, normals=normals)).value
        elif isinstance(condition, Value):
            misses = u[0] - of_position(condition.formula)(
                inside if condition.formula.has(Region) else torch.tensor(own)
            )
        else:
            misses = u[0] - member.dirichlet[edge](torch.tensor(t))
        found.setdefault("flux_error" if isinstance(condition, Flux) else "boundary_error", []).append(
            float(misses.abs().max())
        )
    return {name: float(np.max(values)) for name, values in found.items()}


def integral(model: Solved, setting: Setting) -> float:
    polygons = (field := Field(model, setting, lifted=False)).layout(U).partition.polygons()
    count = 20 if len(polygons) > 8 else 40
    rule = Rule.joined([tensor_rule(polygon, count, [2] * len(polygon)) for polygon in polygons])
    return float(field.jets(rule.points, rule.points, Order.VALUE)[0] @ torch.tensor(rule.weights))


def data_misfit(model: Solved) -> dict[str, float]:
    """The root mean square of u minus the observations."""
    if (data := model.problem.data) is None:
        return {}
    total = 0.0
    for setting, rows in data.groups():
        misfit = model.jet(torch.tensor(data.points[rows]), Order.VALUE, setting).value.numpy() - data.values[rows]
        total += float(data.shares[rows] @ misfit**2)
    return {"data_misfit": total**0.5}


def worst_of(each: list[dict[str, float]]) -> dict[str, float]:
    """The largest of each figure; NaN wins."""
    return {key: float(torch.tensor([d[key] for d in each], dtype=torch.float64).max()) for key in each[0]}
