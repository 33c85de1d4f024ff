"""Thin things that the equation foretells, so that one step of refinement can reach what halving would take ten for."""

from collections.abc import Iterator

import numpy as np

from tfi_cli.geometry.partition import Line, Partition
from tfi_cli.precise.pieces.piece import Piece

DEPTHS = (27.0, 7.0)  # of the cuts beside an edge, in thicknesses of its layer; at the first it has died away
SPREADING = (40.0, 7.0)  # the same in time, where it will grow
SMALL = 1 / 25  # of a piece
SPOT = 40  # boxes, which are too few for a front


def boundary_layers(piece: Piece, partition: Partition, walls: bool) -> Iterator[Line]:
    """At the distance d from an edge or an interface, -k u'' + b u' + c u = 0 allows exp(-rate d)."""
    assert piece.factor is not None
    inner, mix = piece.rows.points[: piece.rows.inner].numpy(), piece.factor.mix[:, : piece.rows.inner].numpy()
    polygon, depths = piece.polygon, piece.polygon.depths(inner)
    straight = [segment for segment in piece.counts if segment not in partition.bends]
    on_sides = [partition.at(segment).mean(axis=0) for segment in straight if walls or segment in partition.edges]
    for side in set(np.abs(polygon.depths(np.reshape(on_sides, (-1, 2)))).argmin(axis=0).tolist()):
        (n_x, n_y), near = polygon.normals[side], depths[side] < depths[side].max() / 10
        c, b_x, b_y, laplacian, xx, xy = np.pad(mix[:, near], [(0, 6 - len(mix)), (0, 0)])
        with np.errstate(all="ignore"):
            k = -(laplacian + xx * n_x**2 + xy * n_x * n_y)
            across, along = (b_x * n_x + b_y * n_y) / k, np.abs((b_x * n_y - b_y * n_x) / k)
            rates = across / 2 + np.sqrt(across**2 / 4 + c / k + 8 * along / polygon.lengths[side])
        cuts = SPREADING if piece.rows.equations.problem.time else DEPTHS
        if len(rates) and cuts[0] < 0.5 * (rate := np.median(np.nan_to_num(rates))) * depths[side].max():
            for depth in cuts:
                yield polygon.vertices[side] - depth / rate * polygon.normals[side], polygon.sides[side]


def straight_fronts(piece: Piece) -> Iterator[Line]:
    """Cuts that close in on a front from both sides."""
    for hidden in piece.hidden:
        if hidden.crowd > SPOT and hidden.core.shape[1] == 4 and len(hidden.core) > 2:
            middles = hidden.core.mean(axis=1)
            along, across = np.linalg.svd(middles - (centre := middles.mean(axis=0)))[2]
            thickness, (least, most) = (
                np.ptp((hidden.core - centre) @ across),
                (extreme((piece.polygon.vertices - centre) @ across) for extreme in (np.min, np.max)),
            )
            if 1e-8 < thickness / (most - least) < SMALL and np.ptp(middles @ along) > 20 * thickness:
                offsets = np.outer(thickness * 4.0 ** np.arange(14), [1, -1]).ravel()
                yield from ((centre + offset * across, along) for offset in offsets if least < 2 * offset < most)


def spots(piece: Piece) -> Iterator[tuple[float, float, float]]:
    """The place and the size of each peak that is small for the piece."""
    limit = SMALL * piece.polygon.diameter
    for hidden in piece.hidden:
        boxes = hidden.core
        if hidden.crowd > SPOT and np.ptp(boxes, axis=(0, 1)).max() > 2 * limit:
            return  # a front, which also leaves peaks where it meets the edges
        while len(boxes):
            reach = 3 * np.ptp(boxes[0], axis=0).max() if hidden.crowd <= SPOT else np.inf
            together = np.hypot(*(boxes[:, 0] - boxes[0, 0]).T) <= reach
            low, high = boxes[together].min(axis=(0, 1)), boxes[together].max(axis=(0, 1))
            if (size := (high - low).max() / 2) < limit and hidden.is_peak((low + high) / 2, size):
                yield float(low[0] + high[0]) / 2, float(low[1] + high[1]) / 2, float(max(size, limit / 300))
            boxes = boxes[~together]
