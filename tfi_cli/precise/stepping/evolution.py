"""What the precise recipe gives in time: for each step, a polynomial in t whose coefficients are layers on pieces."""

from bisect import bisect_left
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import torch
from torch import Tensor

from tfi_cli.errors import InputError
from tfi_cli.formula.program import of_position
from tfi_cli.geometry.partition import Partition
from tfi_cli.jet import Jet, Order, autograd_jet
from tfi_cli.precise.layout.singularities import find_vertices
from tfi_cli.precise.layout.system import equations_of
from tfi_cli.precise.sizes import Precise
from tfi_cli.precise.solution import Pieces
from tfi_cli.precise.solving.level import moved
from tfi_cli.precise.stepping.radau import radau
from tfi_cli.precise.stepping.staging import Staging, staging_of
from tfi_cli.problem.freedom import NO_LEVEL, meeting_motion
from tfi_cli.problem.instants import instants
from tfi_cli.problem.statement import Problem, Setting
from tfi_cli.progress import Shelf, State


def step_name(march: str, number: int) -> str:
    return f"{march}_{number:06}"


def stamp_of(stages: Pieces) -> float:
    """By which a step is known again."""
    return float(next(iter(stages.weights.values()))[0, -1])


@dataclass(eq=False)
class Evolution:
    """The steps between the `times` lie on the shelf, and one at a time is in memory. A `twin` is coarser."""

    stated: Problem
    recipe: Precise
    shelf: Shelf
    name: str
    times: list[float]
    stamps: list[float]
    unknowns: dict[str, float]
    peaks: list[float]
    twin: "Evolution | None" = None
    eigenvalues: list[float] = field(default_factory=list)
    _step: dict[int, Pieces] = field(default_factory=dict)
    _frame: dict[float, Pieces] = field(default_factory=dict)

    @cached_property
    def problem(self) -> Problem:
        """As far as it was solved."""
        span = self.times[0], self.times[-1]
        return self.stated if span == self.stated.parameters["t"] else replace(self.stated, parameters={"t": span})

    @cached_property
    def _staging(self) -> Staging:
        return staging_of(self.stated.at(self.unknowns))

    @cached_property
    def instants(self) -> list[float]:
        return instants(self._staging.time)

    @property
    def names(self) -> list[str]:
        return [step_name(self.name, i) for i in range(len(self.stamps))]

    def _number(self, t: float) -> int:
        return min(max(bisect_left(self.times, t) - 1, 0), len(self.stamps) - 1)

    def layers(self, t: float) -> Pieces:
        """Without the lift, and without the level that constraints set."""
        if (i := self._number(t)) not in self._step:
            stages = Pieces.restore(self._staging.problem, self.recipe.kind, self.shelf.get(step_name(self.name, i)))
            if stamp_of(stages) != self.stamps[i]:
                raise InputError("The steps in this run's folder are those of another run. Open it again.")
            self._step = {i: stages}
        stages, fraction = self._step[i], (t - self.times[i]) / (self.times[i + 1] - self.times[i])
        return stages.mixed(radau(next(iter(stages.weights.values())).shape[1]).shares(np.array([fraction])))

    def frame(self, t: float) -> Pieces:
        """The solution at one time. Where the data switch, it is that of the moment before."""
        if t not in self._frame:
            i = self._number(t)
            member = self._staging.at(t, (self.times[i] + self.times[i + 1]) / 2)
            found = replace(self.layers(t), problem=member, unknowns=[])
            if found.jumps:
                found = replace(found, jumps=find_vertices(equations_of(member), torch.empty(0)).jumps)
            if member.constraints:
                assert self.recipe.measure is not None
                measure = partial(self.recipe.measure, tolerance=self.recipe.tolerance / 10)
                if (motion := meeting_motion(member, partial(moved, found), measure, np.array(self.peaks))) is None:
                    raise InputError(f"constraints: at t = {t:g}, {NO_LEVEL}.")
                found = moved(found, motion)
            self._frame = {t: found}
        return self._frame[t]

    def values(self, points: Tensor, t: float) -> Tensor:
        """(fields, M), quickly: without the lift, which is below the error."""
        if t == self.times[0]:
            return torch.stack(
                [self.jet(points, Order.VALUE, {"t": t}, 0, j).value for j in range(len(self.stated.fields))]
            )
        own = self.frame(t) if self.stated.constraints else self.layers(t)
        return own.plain(points, Order.VALUE)[: len(self.stated.fields), 0]

    @torch.no_grad()
    def jet(self, points: Tensor, order: Order, setting: Setting, mode: int = 0, field: int = 0) -> Jet:
        t, initial = setting["t"], self._staging.time.initial[field]
        if t == self.times[0] and initial is not None:
            jets = autograd_jet(of_position(initial), points, order).data.detach()
        else:
            jets = self.frame(t).jet(points, order, {}, 0, field).data
        if t in self.instants:  # where the edges may have values that nothing inside has yet
            member = self.stated.at({**self.unknowns, "t": t}).components[field]
            edges, feet = member.domain.nearest(points.numpy())
            on = np.hypot(*(points.numpy() - feet).T) <= 4 * member.domain.resolution
            for edge, values in member.dirichlet.items():
                if len(rows := np.flatnonzero(on & (edges == edge))):
                    jets[0, rows] = values(torch.from_numpy(member.domain.parameters(edge, feet[rows])))
        return Jet(jets)

    def pieces(self, setting: Setting) -> Partition:
        return self.layers(setting["t"]).partition

    def unknown_values(self) -> dict[str, float]:
        return self.unknowns

    def export(self) -> State:
        return {name: getattr(self, name) for name in ("name", "times", "stamps", "unknowns", "peaks")}

    @classmethod
    def restore(cls, problem: Problem, recipe: Precise, shelf: Shelf, state: State) -> "Evolution":
        if not state["name"].isdecimal():
            raise ValueError("that names no steps")
        return cls(problem, recipe, shelf, *(state[name] for name in ("name", "times", "stamps", "unknowns", "peaks")))
