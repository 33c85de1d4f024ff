"""u = N + L[B - N] on each piece, so that the Dirichlet data hold and u is continuous, both to round-off.

B is the data on a Dirichlet edge, and on a cut the mean of the two neighbours, bent to one value at each node. L sees
B - N, which is tiny, as polynomials on short intervals; the literal formula would evaluate N 16 times more.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tfi_cli.errors import InputError
from tfi_cli.formula.program import Program
from tfi_cli.formula.switches import compiled
from tfi_cli.formula.symbols import PLACE, U
from tfi_cli.geometry.partition import Partition, Segment
from tfi_cli.jet import Order
from tfi_cli.precise.layout.equations import Equations
from tfi_cli.precise.layout.vertices import Jumps
from tfi_cli.precise.pieces.rows import edge_place
from tfi_cli.trial.functions import TrialKind
from tfi_cli.trial.lifting import Lifting

_NODES = np.cos(np.pi * (np.arange(8) + 0.5) / 8)
_SERIES = np.linalg.inv(np.polynomial.chebyshev.chebvander(_NODES, 7))
_FIRST = np.sin(np.linspace(0, np.pi / 2, 13)) ** 2
_TOWARDS_AN_END = np.append(0, 0.4 ** np.arange(8.0, -1, -1))
MOST_INTERVALS = 600  # on a segment; only noise would ask for more


class Trace(NamedTuple):
    """Chebyshev `series` (intervals, 8) in (t - middles) / halves."""

    middles: np.ndarray
    halves: np.ndarray
    series: np.ndarray

    @classmethod
    def of(cls, function: Callable[[np.ndarray], np.ndarray], noise: Callable[[np.ndarray], np.ndarray]) -> "Trace":
        """On [0, 1], to within the `noise` at each place."""
        ends = np.stack([_FIRST[:-1], _FIRST[1:]], axis=1)
        parts: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        while len(ends):
            middles, halves = ends.mean(axis=1), (ends[:, 1] - ends[:, 0]) / 2
            series = function((middles[:, None] + halves[:, None] * _NODES).ravel()).reshape(-1, 8) @ _SERIES.T
            rough = (np.abs(series[:, -2:]).max(axis=1) > noise(middles)) & (halves > 1e-13)
            rough &= sum(len(part[0]) for part in parts) + len(ends) < MOST_INTERVALS
            parts.append((middles[~rough], halves[~rough], series[~rough]))
            cuts = [
                b * _TOWARDS_AN_END
                if a == 0
                else 1 - (1 - a) * _TOWARDS_AN_END[::-1]
                if b == 1
                else np.linspace(a, b, 4)
                for a, b in ends[rough]
            ]
            ends = np.array([pair for own in cuts for pair in pairwise(own)])
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def plus_line(self, first: float, last: float) -> "Trace":
        line = np.stack([first + (last - first) * self.middles, (last - first) * self.halves], axis=1)
        return self._replace(series=self.series + np.pad(line, [(0, 0), (0, 6)]))

    def evaluator(self, noise: float) -> Callable[[np.ndarray], np.ndarray]:
        order = np.argsort(self.middles)
        middles, halves, series = (part[order] for part in self)
        count = max(2, *(np.flatnonzero(np.abs(series).max(axis=0) > noise / 4) + 1), 0)
        starts, rows = (middles - np.abs(halves))[1:], np.ascontiguousarray(series[:, :count].T)

        def evaluate(t: np.ndarray) -> np.ndarray:
            i = np.searchsorted(starts, t)
            twice, after, later = 2 * np.clip((t - middles[i]) / halves[i], -1, 1), rows[-1][i], 0.0
            for row in rows[-2:0:-1]:  # Clenshaw's recurrence
                after, later = row[i] + twice * after - later, after
            return np.asarray(rows[0][i] + twice / 2 * after - later)

        return evaluate


@dataclass(eq=False)
class Glue:
    """`plain` is N, at points of a cell, and `noise` its rounding there. If `seamless`, N is continuous already."""

    equations: Equations
    kind: TrialKind
    partition: Partition
    plain: Callable[[int, np.ndarray], np.ndarray]
    noise: Callable[[int], float]
    jumps: dict[int, tuple[float, float]]
    seamless: bool = False
    _traces: dict[Segment, Trace] = field(default_factory=dict)
    _sides: dict[int, list[Callable[[np.ndarray], np.ndarray]]] = field(default_factory=dict)
    _gaps: dict[int, list[tuple[int, float]]] = field(default_factory=dict)
    _at_nodes: dict[int, dict[int, float]] = field(default_factory=dict)
    _programs: dict[object, Program] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        equations: Equations,
        field: int,
        kind: TrialKind,
        partition: Partition,
        plain: Callable[[int, np.ndarray], np.ndarray],
        noise: Callable[[int], float],
        jumps: Jumps,
        seamless: bool = False,
    ) -> "Glue":
        """For one field. One that need not be continuous, as a pressure, is lifted only to the values on its edges."""
        own = {
            node: (a, b) for node, values in jumps.items() if (a := values[2 * field]) != (b := values[2 * field + 1])
        }
        loose = equations.problem.system is not None and field not in equations.problem.coupling.leading
        return cls(equations.of_each_field[field], kind, partition, plain, noise, own, seamless or loose)

    @cached_property
    def _copies(self) -> dict[int, int]:
        """One node for all that periodic edges make the same point."""
        copies = {node: node for segment in self.partition.twins for node in segment}
        for _ in range(3):
            for (a, _), (_, b) in self.partition.twins.items():
                copies[a] = copies[b] = min(copies[a], copies[b])
        return copies

    @cached_property
    def _fixed(self) -> dict[int, tuple[Segment, int]]:
        """A Dirichlet segment at each point that has one, and its node there."""
        segments = filter(self._is_fixed, self.partition.edges)
        return {self._copies.get(node, node): (segment, node) for segment in segments for node in segment}

    @cached_property
    def _speaker(self) -> dict[int, tuple[int, int]]:
        """For each point, the cell whose value the others there take, and its node."""
        return {self._copies.get(node, node): (cell, node) for (node, _), cell in sorted(self.partition.owner.items())}

    def _is_fixed(self, segment: Segment) -> bool:
        return self.partition.edges.get(segment, -1) in self.equations.problem.dirichlet

    def _data(self, segment: Segment, points: np.ndarray) -> np.ndarray:
        (residual,) = self.equations.residuals[self.partition.edges[segment]]
        if residual not in self._programs:
            self._programs[residual] = Program([U - residual], PLACE)
        return self._programs[residual](*edge_place(self.equations, self.partition, segment, points))[0].numpy()

    def _own(self, cell: int, node: int) -> float:
        if cell not in self._at_nodes:
            cycle = self.partition.cycles[cell]
            self._at_nodes[cell] = dict(zip(cycle, self.plain(cell, self.partition.at(cycle)).tolist(), strict=True))
        return self._at_nodes[cell][node]

    def _gap(self, cell: int, node: int) -> float:
        if (point := self._copies.get(node, node)) in self._fixed:
            segment, copy = self._fixed[point]
            return (
                float(self._data(segment, self.partition.at([copy]))[0]) + self._known(copy) - self._whole(cell, node)
            )
        if self.seamless and node not in self._copies:
            return 0.0
        return self._whole(*self._speaker[point]) - self._whole(cell, node)

    def _known(self, node: int) -> float:
        """What point sources add, where that differs between the copies of a node."""
        return float(self._fundamental(self.partition.at([node]))[0]) if node in self._copies else 0.0

    def _whole(self, cell: int, node: int) -> float:
        return self._own(cell, node) + self._known(node)

    def _fundamental(self, points: np.ndarray) -> np.ndarray:
        return compiled(self.equations.problem.fundamental)(points)

    def _trace(self, segment: Segment) -> Trace:
        """B - N for the segment's cell, in the direction that both sides agree on."""
        partition, periodic = self.partition, segment in self.partition.twins
        own, theirs = partition.oriented(segment), partition.oriented(opposite := partition.opposite(segment))
        cell, other = partition.owner[segment], None if self.seamless and not periodic else partition.across(segment)
        polygon, floor = partition.polygon(cell), self.noise(cell) + (0 if other is None else self.noise(other))
        # Rounding puts a point beside its edge, where the slope of N may be as steep as 1 / distance from a vertex.
        blur = polygon.resolution / np.hypot(*np.subtract(*partition.at(segment)))
        blur *= np.ptp([self._own(cell, node) for node in partition.cycles[cell]]) if other is None else 0

        def mismatch(t: np.ndarray) -> np.ndarray:
            points = partition.points(own, t)
            if other is None:
                return self._data(segment, points) - self.plain(cell, points)
            images = partition.points(theirs, t) if periodic else points
            known = self._fundamental(images) - self._fundamental(points) if periodic else 0
            return (self.plain(other, images) - self.plain(cell, points) + known) / 2

        if other is None and not self._is_fixed(segment):
            trace = Trace(np.array([0.5]), np.array([0.5]), np.zeros((1, 8)))
        elif (known := self._traces.pop(opposite, None)) is not None:
            trace = known._replace(series=-known.series)
        else:
            trace = Trace.of(mismatch, lambda t: floor + blur / (t * (1 - t)))
            self._traces |= {} if other is None else {segment: trace}
        if self._is_fixed(segment):
            return trace
        pairs = zip(own, theirs, strict=True)
        halfway = [0 if other is None else (self._whole(other, b) - self._whole(cell, a)) / 2 for a, b in pairs]
        return trace.plus_line(
            *(0 if n in self.jumps else self._gap(cell, n) - h for n, h in zip(own, halfway, strict=True))
        )

    def _on_side(self, segment: Segment, start: np.ndarray, side: np.ndarray, alone: bool) -> Trace:
        """The trace by the fraction of a side. Along a curve, that is not linear in the fraction of one segment."""
        oriented, trace = self.partition.oriented(segment), self._trace(segment)
        a, b = (self.partition.at(oriented) - start) @ side / (side @ side)
        if not alone and (bend := self.partition.bends.get(oriented)) is not None:
            noise = self.noise(self.partition.owner[segment])
            function, direction = trace.evaluator(noise), side / (side @ side) / (b - a)

            def moved(t: np.ndarray) -> np.ndarray:
                return function(
                    bend.fractions(bend.curve.at(bend.curve.reaching(direction, bend.path[0], t, bend.stations)))
                )

            trace = Trace.of(moved, lambda t: 4 * noise + 0 * t)
        return Trace(a + (b - a) * trace.middles, (b - a) * trace.halves, trace.series)

    def _side_traces(self, cell: int) -> Iterator[Trace]:
        polygon = self.partition.polygon(cell)
        for start, side, own in zip(polygon.vertices, polygon.sides, self.partition.sides(cell), strict=True):
            parts = [self._on_side(segment, start, side, len(own) == 1) for segment in own]
            yield Trace(*map(np.concatenate, zip(*parts, strict=True)))

    def values(self, cell: int, points: Tensor, plain: Tensor) -> Tensor:
        """u, from N at the same points."""
        if self.seamless and not (self.equations.problem.dirichlet or self.partition.twins):
            return plain
        polygon = self.partition.polygon(cell)
        if cell not in self._sides:
            self._sides[cell] = [trace.evaluator(self.noise(cell)) for trace in self._side_traces(cell)]
            starts, ends = np.transpose([side(np.array([0.0, 1.0])) for side in self._sides[cell]])
            gaps = (starts - np.roll(ends, 1)).tolist()
            self._gaps[cell] = [(i, gap) for i, gap in enumerate(gaps) if abs(gap) > 4 * self.noise(cell)]
        sides, edges = self._sides[cell], tuple(range(len(polygon)))
        flat = torch.from_numpy(polygon.straightened(points.numpy()))
        try:
            blend = self.kind.lifting(polygon.straight, edges).at(flat, Order.VALUE)
        except InputError:  # a Coons patch and mean value coordinates need four corners
            blend = Lifting(polygon.straight, edges).at(flat, Order.VALUE)
        u = plain + blend.lift(lambda side, t: [torch.from_numpy(sides[side](t.numpy()))]).value
        for i, gap in self._gaps[cell]:  # where two sides do not quite agree, the angle blends them
            before, own, after = blend.coordinates.value[[i - 1, i, (i + 1) % len(polygon)]].clamp(min=0)
            u += gap / 2 * own * ((after - before) / (after + before)).nan_to_num(0)
        return self._exact_on_edges(cell, points.numpy(), u)

    def _exact_on_edges(self, cell: int, points: np.ndarray, u: Tensor) -> Tensor:
        """On a Dirichlet edge the formula is N + B - N, so the value there is B, without the rounding of N."""
        reach = 4 * self.partition.polygon(cell).resolution
        for segment in filter(self._is_fixed, self.partition.segments(cell)):
            start, end = self.partition.at(segment)
            (x, y), (a, b), length = (points - start).T, end - start, np.hypot(*(end - start))
            bend = self.partition.bends.get(segment)
            rows = np.flatnonzero(
                np.abs((x * b - y * a) / length if bend is None else bend.above(points) / 16) <= reach
            )
            along = (x[rows] * a + y[rows] * b) / length
            margins = [reach if node in self.jumps else -reach for node in segment]
            if len(rows := rows[(along > margins[0]) & (along < length - margins[1])]):
                u[rows] = torch.from_numpy(self._data(segment, points[rows]))
        for node in self.jumps.keys() & self.partition.corners[cell]:
            u[np.abs(points - self.partition.nodes[node]).max(axis=1) <= reach] = sum(self.jumps[node]) / 2
        return u
