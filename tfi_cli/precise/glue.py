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
from tfi_cli.formula.symbols import PLACE, U
from tfi_cli.geometry.partition import Partition, Segment
from tfi_cli.jet import Order
from tfi_cli.precise.equations import Equations
from tfi_cli.precise.rows import edge_place, points_on
from tfi_cli.trial.functions import TrialKind
from tfi_cli.trial.lifting import Lifting

_NODES = np.cos(np.pi * (np.arange(8) + 0.5) / 8)
_SERIES = np.linalg.inv(np.polynomial.chebyshev.chebvander(_NODES, 7))
_FIRST = np.sin(np.linspace(0, np.pi / 2, 13)) ** 2
_TOWARDS_AN_END = np.append(0, 0.4 ** np.arange(8.0, -1, -1))
MOST_INTERVALS = 600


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

    @cached_property
    def _fixed(self) -> dict[int, Segment]:
        """A Dirichlet segment at each node that has one."""
        return {node: segment for segment in self.partition.edges if self._is_fixed(segment) for node in segment}

    @cached_property
    def _speaker(self) -> dict[int, int]:
        """For each node, the cell whose value the others there take."""
        return {segment[0]: cell for segment, cell in sorted(self.partition.owner.items())}

    def _is_fixed(self, segment: Segment) -> bool:
        return self.partition.edges.get(segment, -1) in self.equations.problem.dirichlet

    def _data(self, segment: Segment, points: np.ndarray) -> np.ndarray:
        residual = self.equations.residuals[self.partition.edges[segment]]
        if residual not in self._programs:
            self._programs[residual] = Program([U - residual], PLACE)
        return self._programs[residual](*edge_place(self.equations, self.partition, segment, points))[0].numpy()

    def _own(self, cell: int, node: int) -> float:
        if cell not in self._at_nodes:
            cycle = self.partition.cycles[cell]
            self._at_nodes[cell] = dict(zip(cycle, self.plain(cell, self.partition.at(cycle)).tolist(), strict=True))
        return self._at_nodes[cell][node]

    def _gap(self, cell: int, node: int) -> float:
        if node in self._fixed:
            return float(self._data(self._fixed[node], self.partition.at([node]))[0]) - self._own(cell, node)
        return 0.0 if self.seamless else self._own(self._speaker[node], node) - self._own(cell, node)

    def _trace(self, segment: Segment) -> Trace:
        """B - N for the segment's cell, from its node of lower number."""
        partition, (first, last) = self.partition, sorted(segment)
        cell, other = partition.owner[segment], None if self.seamless else partition.across(segment)
        polygon, floor = partition.polygon(cell), self.noise(cell) + (0 if other is None else self.noise(other))
        # Rounding puts a point beside its edge, where the slope of N may be as steep as 1 / distance from a vertex.
        blur = polygon.resolution / np.hypot(*np.subtract(*partition.at(segment)))
        blur *= np.ptp([self._own(cell, node) for node in partition.cycles[cell]]) if other is None else 0

        def mismatch(t: np.ndarray) -> np.ndarray:
            points = points_on(partition, segment, t)
            if other is None:
                return self._data(segment, points) - self.plain(cell, points)
            return (self.plain(other, points) - self.plain(cell, points)) / 2

        if other is None and not self._is_fixed(segment):
            trace = Trace(np.array([0.5]), np.array([0.5]), np.zeros((1, 8)))
        elif (known := self._traces.pop(segment[::-1], None)) is not None:
            trace = known._replace(series=-known.series)
        else:
            trace = Trace.of(mismatch, lambda t: floor + blur / (t * (1 - t)))
            self._traces |= {} if other is None else {segment: trace}
        if self._is_fixed(segment):
            return trace
        halfway = [0 if other is None else (self._own(other, n) - self._own(cell, n)) / 2 for n in (first, last)]
        bends = [
            0 if n in self.jumps else self._gap(cell, n) - half for n, half in zip((first, last), halfway, strict=True)
        ]
        return trace.plus_line(*bends)

    def _side_traces(self, cell: int) -> Iterator[Trace]:
        partition, corners = self.partition, self.partition.corners[cell]
        segments, polygon = partition.segments(cell), partition.polygon(cell)
        offset = partition.cycles[cell].index(corners[0])
        sides: list[list[Segment]] = []
        for segment in segments[offset:] + segments[:offset]:
            sides += [[]] if segment[0] in corners else []
            sides[-1].append(segment)
        for start, side, length, own in zip(polygon.vertices, polygon.sides, polygon.lengths, sides, strict=True):
            parts = []
            for segment in own:
                (a, b), trace = (partition.at(sorted(segment)) - start) @ side / length**2, self._trace(segment)
                parts.append((a + (b - a) * trace.middles, (b - a) * trace.halves, trace.series))
            yield Trace(*map(np.concatenate, zip(*parts, strict=True)))

    def values(self, cell: int, points: Tensor, plain: Tensor) -> Tensor:
        """u, from N at the same points."""
        polygon = self.partition.polygon(cell)
        if cell not in self._sides:
            self._sides[cell] = [trace.evaluator(self.noise(cell)) for trace in self._side_traces(cell)]
            starts, ends = np.transpose([side(np.array([0.0, 1.0])) for side in self._sides[cell]])
            gaps = (starts - np.roll(ends, 1)).tolist()
            self._gaps[cell] = [(i, gap) for i, gap in enumerate(gaps) if abs(gap) > 4 * self.noise(cell)]
        sides, edges = self._sides[cell], tuple(range(len(polygon)))
        try:
            blend = self.kind.lifting(polygon, edges).at(points, Order.VALUE)
        except InputError:  # a Coons patch and mean value coordinates need four corners
            blend = Lifting(polygon, edges).at(points, Order.VALUE)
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
            rows = np.flatnonzero(np.abs(x * b - y * a) <= reach * length)
            along = (x[rows] * a + y[rows] * b) / length
            margins = [reach if node in self.jumps else -reach for node in segment]
            if len(rows := rows[(along > margins[0]) & (along < length - margins[1])]):
                u[rows] = torch.from_numpy(self._data(segment, points[rows]))
        for node in self.jumps.keys() & self.partition.corners[cell]:
            u[np.abs(points - self.partition.nodes[node]).max(axis=1) <= reach] = sum(self.jumps[node]) / 2
        return u
