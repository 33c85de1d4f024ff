"""A system at a vertex: its exponents, and the jumps of its values."""

from functools import lru_cache
from typing import Any

import numpy as np
import torch
from sympy import Expr
from torch import Tensor

from tfi_cli.geometry import pencil
from tfi_cli.geometry.partition import Segment
from tfi_cli.geometry.polygon import turn_between
from tfi_cli.precise.layout.equations import anchor_of, place_of
from tfi_cli.precise.layout.system import SystemEquations
from tfi_cli.precise.pieces.rows import edge_place

Fan = list[tuple[int, Segment, Segment]]
"""The cells around a vertex, each with its segments that leave and arrive."""


def _slopes(equations: SystemEquations, formulas: list[Expr], place: Tensor, numbers: Tensor) -> np.ndarray:
    """(rows, fields, 6) at one place, for fields that are flat."""
    state, found = place.new_zeros(equations.count, 6, 1), np.zeros((len(formulas), equations.count * 6))
    state[:, 0, 0] = place.new_tensor([level or 1.0 for level in equations.levels])
    for row, form in zip(found, map(equations.compiled, formulas), strict=True):
        row[form.places(6)] = form(state.view(-1, 1)[form.places(6)], numbers, form.table_of(place.unbind())).slopes[
            :, 0
        ]
    return np.nan_to_num(found, posinf=0, neginf=0).reshape(len(formulas), equations.count, 6)


@lru_cache(maxsize=1024)
def _exponents(
    sectors: tuple[tuple[float, float, bytes, bytes, bytes], ...], ranks: tuple[int, ...], closed: bool
) -> tuple[float, ...]:
    own = [
        pencil.Sector(a, b, *(np.frombuffer(part).reshape(-1, len(ranks), 6) for part in parts))
        for a, b, *parts in sectors
    ]
    return pencil.exponents(own, np.array(ranks), closed)


def system_exponents(equations: SystemEquations, fan: Fan, numbers: Tensor) -> tuple[float, ...]:
    """Neighbouring cells of one material make one sector."""
    partition = equations.problem.cells.partition
    sectors: list[tuple[Any, ...]] = []
    matched = [formula for formula, _ in equations.matched]
    for cell, leaving, arriving in fan:
        point, anchor = partition.at(leaving)[:1], anchor_of(partition.polygon(cell))
        place, rays = place_of(point, anchor, equations.material(anchor[None])[0]), []
        ends = []
        for segment, ray in ((leaving, partition.ray(leaving)), (arriving, partition.ray(arriving[::-1]))):
            rays.append(ray / np.hypot(*ray))
            if segment in partition.edges:
                formulas, own = (
                    list(equations.residuals[partition.edges[segment]]),
                    edge_place(equations, partition, segment, point),
                )
            else:
                formulas, own = matched, torch.cat([place[:6], torch.tensor(rays[-1][::-1] * [-1, 1])[:, None]])
            ends.append(_slopes(equations, formulas, own, numbers).tobytes())
        inside, width = _slopes(equations, equations.inside, place, numbers).tobytes(), abs(float(turn_between(*rays)))
        if sectors and sectors[-1][2] == inside and sectors[-1][1] + width < 4.8:
            sectors[-1] = sectors[-1][0], sectors[-1][1] + width, inside, sectors[-1][3], ends[1]
        else:
            sectors.append((float(np.arctan2(rays[0][1], rays[0][0])), width, inside, *ends))
    return _exponents(
        tuple(sectors), tuple(equations.problem.coupling.ranks.tolist()), fan[0][1] not in partition.edges
    )
