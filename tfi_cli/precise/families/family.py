"""One model for a family of problems, interpolated between solutions at Chebyshev values of the parameters."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from tfi_cli.geometry.locate import Locator
from tfi_cli.geometry.partition import Partition
from tfi_cli.geometry.polygon import Polygon
from tfi_cli.jet import Jet, Order
from tfi_cli.precise.families.motion import Material, Motion
from tfi_cli.precise.glue import Glue
from tfi_cli.precise.pieces.patchwork import first_layout
from tfi_cli.precise.solution import Pieces
from tfi_cli.problem.sources import jets_of
from tfi_cli.problem.statement import Problem, Setting
from tfi_cli.progress import State
from tfi_cli.trial.functions import TrialKind
from tfi_cli.trial.parameters import lagrange, node_settings


def _differ(first: list[Polygon], second: list[Polygon]) -> bool:
    return not all(np.array_equal(a.outline, b.outline) for a, b in zip(first, second, strict=True))


@dataclass(frozen=True, eq=False)
class Family:
    """u = N + L[B - N], with N the Lagrange interpolant of the members at the same material point.

    So the Dirichlet data hold exactly for every value of the parameters. Jets stop at the gradient.
    """

    problem: Problem
    kind: TrialKind
    counts: list[int]
    members: list[Pieces]
    eigenvalues: list[float] = field(default_factory=list)
    _last: dict[tuple[tuple[float, ...], int], Glue] = field(default_factory=dict)

    @cached_property
    def motion(self) -> Motion:
        return Motion.of(self.problem)

    @cached_property
    def triangles(self) -> list[list[Polygon]]:
        """Those of each member."""
        return [self.motion.triangles(setting) for setting in node_settings(self.problem, self.counts)]

    def _interpolated(
        self, setting: Setting, triangles: list[Polygon], points: np.ndarray, order: Order, field: int
    ) -> np.ndarray:
        material, total = Material.of(triangles, points), np.zeros((order, len(points)))
        for share, member, own in zip(
            lagrange(self.problem, self.counts, setting), self.members, self.triangles, strict=True
        ):
            if (moved := _differ(own, triangles)) or abs(share) > 1e-16:
                images, legs = material.moved(own)
                jets = member.jet(
                    torch.tensor(images if moved else points), order, {}, field=field, whole=False
                ).data.numpy()
                total[0] += share * jets[0]
                total[1:] += share * (
                    material.pulled_back(legs, jets[1:]) if moved and order > Order.VALUE else jets[1:]
                )
        return total

    def _glue(self, setting: Setting, field: int = 0) -> Glue:
        key = tuple(setting[name] for name in self.problem.parameters)
        if any(other != key for other, _ in self._last):
            self._last.clear()
        if (key, field) not in self._last:
            (equations, vertices, partition), triangles = (
                first_layout(self.problem.at(setting)),
                self.motion.triangles(setting),
            )
            noise = 8 * max(member.noise(0, field, cell) for member in self.members for cell in member.bases)

            def plain(_: int, points: np.ndarray) -> np.ndarray:
                return self._interpolated(setting, triangles, points, Order.VALUE, field)[0]

            partition = partition if vertices.jumps else equations.problem.cells.partition  # a jump needs a corner
            self._last[key, field] = Glue.of(
                equations, field, self.kind, partition, plain, lambda _: noise, vertices.jumps, True
            )
        return self._last[key, field]

    def pieces(self, setting: Setting) -> Partition:
        return self._glue(setting).partition

    @torch.no_grad()
    def jet(self, points: Tensor, order: Order, setting: Setting, mode: int = 0, field: int = 0) -> Jet:
        assert order <= Order.GRADIENT
        glue = self._glue(setting, field)
        jets = torch.from_numpy(
            self._interpolated(setting, self.motion.triangles(setting), points.numpy(), order, field)
        )
        cells, slack = list(glue.partition.cycles), 2e-5 * glue.equations.problem.domain.diameter
        for i, rows in Locator(glue.partition.polygons(), slack).groups(points.numpy()):
            jets[0, rows] = glue.values(cells[i], points[rows], jets[0, rows])
        return Jet(jets + jets_of(glue.equations.problem.fundamental, points, order))

    def unknown_values(self) -> dict[str, float]:
        return {}

    def export(self) -> State:
        return {"counts": self.counts, "solutions": [member.export() for member in self.members]}

    @classmethod
    def restore(cls, problem: Problem, kind: TrialKind, state: State) -> "Family":
        pairs = zip(node_settings(problem, state["counts"]), state["solutions"], strict=True)
        return cls(problem, kind, state["counts"], [Pieces.restore(problem.at(s), kind, own) for s, own in pairs])
