"""The search for singular points: corners, changes of condition, junctions, point sources and hollows."""

from collections.abc import Iterator
from math import pi

import numpy as np
import shapely
from torch import Tensor

from tfi_cli.geometry import exponents
from tfi_cli.geometry.bends import Bend
from tfi_cli.geometry.curves import Arc
from tfi_cli.geometry.partition import Partition, Segment
from tfi_cli.geometry.polygon import cross, turn_between
from tfi_cli.precise.layout.equations import Equations, anchor_of, place_of
from tfi_cli.precise.layout.grading import REACH
from tfi_cli.precise.layout.system import SystemEquations
from tfi_cli.precise.layout.vertices import HOLLOW, Jumps, Vertices
from tfi_cli.precise.layout.wedges import Fan, system_exponents
from tfi_cli.precise.pieces.rows import edge_place
from tfi_cli.problem.cells import Cells
from tfi_cli.problem.conditions import Periodic
from tfi_cli.problem.start import data_size
from tfi_cli.problem.statement import Problem

CUSP = 1e-9  # the least angle
LEFT_OUT = 0.02  # of its clearance: the radius about a vertex within which a field that is infinite there is not judged
DEEPER = 6.0  # how much further pieces close in on a jump, whose errors would reach beyond that


def _first_segments(cells: Cells) -> list[Segment]:
    """For each vertex, a segment that leaves it: that of the boundary, if it is on the boundary."""
    partition = cells.partition
    walls: dict[int, list[Segment]] = {}
    for wall in sorted(cells.walls):
        walls.setdefault(wall[0], []).append(wall)
    seams = {segment[0]: segment for segment in partition.twins}
    found = [segment for segment in partition.edges if segment[0] in cells.marks or segment[0] in walls]
    seen = {own[0] for segment in partition.edges for _, own, _ in partition.around(segment)}
    for node in sorted(walls.keys() - seen):
        fan = partition.around(seams.get(node, walls[node][0]))
        own = [leaving for _, leaving, _ in fan if leaving in cells.walls]
        if node not in seen and not (len(own) == 2 and _are_one(partition, *own)):
            found.append(fan[0][1])
        seen |= {leaving[0] for _, leaving, _ in fan}
    return found


def _are_one(partition: Partition, first: Segment, second: Segment) -> bool:
    """Whether two segments that leave a node do so along one line or one curve."""
    curves = [partition.bends[s].curve if s in partition.bends else None for s in (first, second)]
    rays = np.array([partition.ray(first), partition.ray(second)])
    if curves != [None, None]:
        return curves[0] is curves[1] and bool(rays[0] @ rays[1] < -1 + 1e-14)
    return bool(abs(cross(rays[0], rays[1])) <= 4 * partition.tolerance * np.abs(rays).max())


def _clearances(cells: Cells, points: np.ndarray, fans: list[Fan]) -> np.ndarray:
    """The distance to the next vertex, or to a nearer edge or interface that does not point at this one.

    It is no more than the radius of a curve that leaves the vertex.
    """
    partition, sites = cells.partition, shapely.points(points)
    found, curves = np.full(len(points), np.ptp(partition.nodes, axis=0).max()), []
    rows, gaps = shapely.STRtree(sites).query_nearest(sites, exclusive=True, all_matches=False, return_distance=True)
    found[rows[0]] = gaps
    for i, fan in enumerate(fans):
        bends = [partition.bends[s] for _, *pair in fan for s in pair if s in partition.bends]
        found[i] = min([found[i], *(bend.length / (bend.turn or 1e-30) for bend in bends)])
        curves.append({bend.curve for bend in bends})
    segments = [*partition.edges, *(wall for wall in cells.walls if wall[0] < wall[1])]
    ends = np.array(partition.nodes)[segments]
    lines = np.array([shapely.LineString(partition.path(segment)) for segment in segments])
    i, j = shapely.STRtree(lines).query(sites, "dwithin", found)
    a, b = ends[j, 0] - points[i], ends[j, 1] - points[i]
    aside = np.abs(cross(a, b)) > 8 * partition.tolerance * (np.hypot(*a.T) + np.hypot(*b.T))
    for row in (row for row in range(len(j)) if segments[j[row]] in partition.bends):
        aside[row] = partition.bends[segments[j[row]]].curve not in curves[i[row]]
    np.minimum.at(found, i[aside], shapely.distance(sites[i[aside]], lines[j[aside]]))
    return np.asarray(found)


def _hollows(problem: Problem) -> list[list[float]]:
    """(x, y, size) behind each place where a curve bends most sharply away from the domain or a material."""
    domain, found = problem.domain, []
    senses = {curve: domain.senses[edge] for edge, curve in domain.curves.items()}
    for curve in problem.cells.curves:
        bend = Bend(curve)
        curvatures = turn_between(bend.directions[:-1], bend.directions[1:]) / np.hypot(*np.diff(bend.path, axis=0).T)
        sharpness = -senses[curve] * curvatures if curve in senses else np.abs(curvatures)
        if isinstance(curve, Arc) and curve.radius:
            found += [[*curve.centre.tolist(), curve.radius / 2]] * bool(sharpness[0] * domain.diameter > 1)
            continue
        padded = np.pad(sharpness, 1, "wrap" if curve.closed else "constant")
        for i in np.flatnonzero(
            (sharpness > padded[:-2]) & (sharpness >= padded[2:]) & (sharpness * domain.diameter > 1)
        ):
            if (sharpness[max(i - 4, 0) : i + 5] <= sharpness[i]).all():  # the focus is half the radius behind
                behind = bend.path[i] + bend.directions[i, ::-1] * [-1, 1] / curvatures[i] / 2
                found.append([*behind.tolist(), 1 / sharpness[i] / 4])
    return found


def _images(problem: Problem) -> Iterator[list[float]]:
    """(x, y, size) of each point source as the nearest edge mirrors it, and as periodic edges repeat it."""
    domain = problem.domain
    for point in (np.array(source[1:], dtype=float) for source in problem.sources if source.is_fixed):
        repeated = [point + sign * shift for shift in problem.periods.values() for sign in (1, -1)]
        (edge,), (foot,) = domain.nearest(point[None])
        for image in repeated + [2 * foot - point] * (not isinstance(problem.conditions[edge], Periodic)):
            if (gap := float(np.hypot(*(domain.nearest(image[None])[1][0] - image)))) < domain.width / 4:
                yield [*image.tolist(), gap / 2]


def _ends(equations: Equations, partition: Partition, segments: list[Segment], end: int, numbers: Tensor) -> np.ndarray:
    """At one end of each segment of the boundary: the residual for a flat u, and its slopes by u and u_n."""
    found = np.zeros((len(segments), 3))
    for i, segment in enumerate(segments):
        form = equations.compiled(equations.residuals[partition.edges[segment]][0])
        place = edge_place(equations, partition, segment, partition.at(segment)[end][None])
        flat = place.new_tensor([[equations.level], [0], [0]])
        value, slopes, _ = form(flat[form.channels], numbers, form.table_of(place.unbind()))
        mix = np.zeros(3)
        mix[form.channels] = slopes[:, 0].numpy()
        found[i] = float(value[0]), mix[0], np.hypot(*mix[1:])
    return found


def _angle(start: np.ndarray, end: np.ndarray) -> float:
    """Anticlockwise, within one convex cell."""
    return float(np.arctan2(abs(cross(start, end)), start @ end))


def _exponents(
    partition: Partition, fan: Fan, media: list[tuple[np.ndarray, float]], free: list[bool]
) -> tuple[float, ...]:
    """`free` tells for the leaving and the arriving edge whether it has a flux condition."""
    rays = [(partition.ray(leaving), partition.ray(arriving[::-1])) for _, leaving, arriving in fan]
    sectors = tuple(
        (max(round(_angle(matrix @ start, matrix @ end), 15), CUSP), float(f"{k / media[0][1]:.14g}"))
        for (start, end), (matrix, k) in zip(rays, media, strict=True)
    )
    if not free:
        return exponents.inside(sectors)
    leaving, arriving = (
        round(_angle(media[i][0] @ rays[i][i], media[i][0] @ (rays[i][i][::-1] * [-1, 1])), 15) if free[i] else 0.0
        for i in (0, -1)
    )
    return exponents.on_boundary(sectors, leaving, arriving)


def _wedge(partition: Partition, fan: Fan) -> tuple[float, float]:
    """The direction in which a vertex of the boundary starts to see the domain, and the angle that it sees."""
    if any(segment in partition.twins or segment in partition.bends for segment in (fan[0][1], *(s for *_, s in fan))):
        return 0, 2 * pi
    start, end = np.arctan2(*np.transpose([partition.ray(fan[0][1]), partition.ray(fan[-1][2][::-1])])[::-1])
    return start, (end - start) % (2 * pi)


def _jumps(equations: Equations, numbers: Tensor, values: np.ndarray) -> np.ndarray:
    """Which pairs of values (n, 2) differ by more than rounding."""
    if not (gaps := np.abs(values[:, 0] - values[:, 1])).any():
        return gaps > 0
    problem = equations.problem
    member = problem.at(dict(zip(problem.unknowns, numbers.tolist(), strict=False)))
    noise = 256 * member.domain.resolution / member.domain.diameter
    return gaps > noise * (data_size(member) + abs(equations.level) + (np.abs(values).max() if problem.sources else 0))


def _one_field(
    equations: Equations, pairs: list[tuple[Segment, Segment]], numbers: Tensor, partition: Partition
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At each vertex of the boundary: the values (n, 2) that arrive and leave, whether they jump, and the length k / h
    within which u adapts to a Robin edge.
    """
    ends = np.stack(
        [_ends(equations, partition, [pair[end] for pair in pairs], end, numbers) for end in (0, 1)], axis=1
    )
    free = np.array([partition.edges[s] in equations.problem.fluxes for pair in pairs for s in pair], bool).reshape(
        -1, 2
    )
    with np.errstate(all="ignore"):
        films = np.where(free & (ends[..., 2] > 0), ends[..., 2] / np.abs(ends[..., 1]), np.inf)
    values = np.where(free.any(axis=1, keepdims=True), 0, equations.level - ends[:, ::-1, 0])
    return values, _jumps(equations, numbers, values), np.fmin.reduce(films, axis=1)


def _scalar_exponents(equations: Equations, fans: list[Fan], numbers: Tensor) -> list[tuple[float, ...]]:
    partition, found = equations.problem.cells.partition, []
    anchors = np.reshape([anchor_of(partition.polygon(cell)) for fan in fans for cell, _, _ in fan], (-1, 2))
    sites = partition.at([leaving[0] for fan in fans for _, leaving, _ in fan]).reshape(-1, 2)
    media = iter(zip(*equations.media(place_of(sites, anchors, equations.material(anchors)), numbers), strict=True))
    for fan in fans:
        free = [partition.edges[s] in equations.problem.fluxes for s in (fan[0][1], fan[-1][2]) if s in partition.edges]
        found.append(_exponents(partition, fan, [next(media) for _ in fan], free))
    return found


def _unbounded(problem: Problem, ladder: tuple[float, ...], jumping: np.ndarray | None) -> tuple[list[int], float]:
    """The fields of a system that may jump or be infinite at a vertex, and by what factor pieces must close in."""
    groups, ranks, lowest = problem.coupling.groups, problem.coupling.ranks, min(ladder, default=2)
    jumps = np.isin(groups, [] if jumping is None else groups[jumping])
    matters = (jumps | (ranks > lowest))[: len(problem.fields)].any()
    closer = LEFT_OUT / REACH / (DEEPER if jumps.any() else 1) if matters else 1.0
    return np.flatnonzero(jumps | (ranks >= lowest)).tolist(), closer


def find_vertices(equations: Equations, numbers: Tensor) -> Vertices:
    """Across a periodic edge a vertex has several nodes, and is listed once for each."""
    problem, partition = equations.problem, equations.problem.cells.partition
    fans = [partition.around(first) for first in ([] if problem.height else _first_segments(problem.cells))]
    points = partition.at([fan[0][1][0] for fan in fans]).reshape(-1, 2)
    pairs = [(fan[0][1], fan[-1][2]) for fan in fans if fan[0][1] in partition.edges]
    clearances = _clearances(problem.cells, points, fans) if fans else np.zeros(0)
    parts = [_one_field(own, pairs, numbers, partition) for own in equations.of_each_field]
    values, jumping = np.hstack([part[0] for part in parts]), np.transpose([part[1] for part in parts])
    values *= np.repeat(jumping, 2, axis=1)
    if isinstance(equations, SystemEquations):
        found_exponents = [system_exponents(equations, fan, numbers) for fan in fans]
    else:
        found_exponents = _scalar_exponents(equations, fans, numbers)
        clearances[: len(pairs)] = np.fmin(clearances[: len(pairs)], parts[0][2])

    left_out = []
    nodes: list[int] = []
    rows: list[int] = []
    ladders: list[tuple[float, ...]] = []
    jumps: Jumps = {}
    wedges, curved = [], set()
    for i, fan in enumerate(fans):
        ladder, own = found_exponents[i], list(dict.fromkeys(leaving[0] for _, leaving, _ in fan))
        if problem.system:
            fields, closer = _unbounded(problem, ladder, jumping[i] if i < len(pairs) else None)
            left_out += [(point, LEFT_OUT * clearances[i], fields) for point in partition.at(own) if fields]
            clearances[i] *= closer
        nodes, rows, ladders = nodes + own, rows + [i] * len(own), ladders + [ladder] * len(own)
        wedges += [_wedge(partition, fan) if i < len(pairs) else (0, 2 * pi)] * len(own)
        if i < len(pairs) and jumping[i].any():
            jumps |= dict.fromkeys(own, tuple(values[i].tolist()))
        if any(segment in partition.bends for _, *pair in fan for segment in pair):
            curved.update(own)
    clearances = clearances[rows]
    if (wells := problem.cells.wells) and equations.has_conjugates:  # the rest holds polynomials times a logarithm
        room = np.hypot(*(problem.domain.nearest(partition.at(wells))[1] - partition.at(wells)).T)
        nodes, ladders, wedges = nodes + wells, ladders + [(0.0,)] * len(wells), wedges + [(0, 2 * pi)] * len(wells)
        clearances = np.append(clearances, room)
    clearances = np.maximum(clearances, 1e3 * partition.tolerance)
    found = Vertices(
        nodes,
        partition.at(nodes).reshape(-1, 2),
        np.reshape(wedges, (-1, 2)),
        clearances,
        ladders,
        jumps,
        frozenset(curved),
        left_out,
    )
    return found.with_spots([*_hollows(problem), *_images(problem)], HOLLOW)
