"""Families in run folders of format 1, whose members were each one layer on one convex polygon."""

from typing import Any

import torch
from torch import Tensor

from tfi_cli.geometry.partition import Partition
from tfi_cli.geometry.polygon import like
from tfi_cli.jet import Jet, Order
from tfi_cli.problem.statement import Problem, Setting
from tfi_cli.trial.functions import BLOCK, Trial, TrialKind
from tfi_cli.trial.model import Model, interpolant
from tfi_cli.trial.parameters import lagrange, node_settings


def correction(member: Model, coordinates: Jet) -> Jet:
    """u - g of one member, at the points of its polygon that have the Wachspress weights `coordinates` (n, M)."""
    assert member.expansion is not None
    polygon = member.problem.polygon
    image = like((polygon.vertices - polygon.centre).T, coordinates.data) @ coordinates.data  # (channels, 2, M)
    points = image[0].T + like(polygon.centre, image)
    jet = member.expansion.jet(member.expansion.lifting.at(points, coordinates.order))
    if coordinates.order == Order.VALUE:
        return jet
    return Jet(torch.cat([jet.value[None], (image[1:] * jet.gradient).sum(1)]))


class FirstFamily:
    """u(lambda, p) = g(lambda, p) + sum_k l_k(p) (u_k - g_k)(lambda), with Lagrange polynomials l_k.

    Each term of the sum vanishes on the Dirichlet edges, so the data hold exactly for every p.
    Jets stop at the gradient.
    """

    def __init__(self, problem: Problem, kind: TrialKind, counts: list[int], members: list[Model]) -> None:
        self.problem, self.kind, self.counts, self.members = problem, kind, counts, members
        self.eigenvalues: list[float] = []

    @torch.no_grad()
    def jet(self, points: Tensor, order: Order, setting: Setting, mode: int = 0, field: int = 0) -> Jet:
        assert order <= Order.GRADIENT
        g, blocks = Trial(interpolant(self.problem.at(setting), self.kind), None), []
        for block in points.split(BLOCK // len(g.polygon)):
            blend = g.lifting.at(block, order)
            terms = zip(lagrange(self.problem, self.counts, setting), self.members, strict=True)
            blocks.append(sum((correction(m, blend.coordinates) * w for w, m in terms), g.linear_part(blend)).data)
        return Jet(torch.cat(blocks, dim=1))

    def unknown_values(self) -> dict[str, float]:
        return {}

    def pieces(self, setting: Setting) -> Partition:
        return self.problem.at(setting).cells.partition

    def export(self) -> dict[str, Any]:
        return {"counts": self.counts, "members": [member.export() for member in self.members]}

    @classmethod
    def restore(cls, problem: Problem, kind: TrialKind, state: dict[str, Any]) -> "FirstFamily":
        pairs = zip(node_settings(problem, state["counts"]), state["members"], strict=True)
        return cls(problem, kind, state["counts"], [Model.restore(problem.at(s), kind, [], m) for s, m in pairs])
