"""Cholesky's factorisation of a sum of dense blocks, by merging neighbouring blocks (the multifrontal method).

SciPy's sparse solvers work entry by entry, and take ten times as long on blocks of this size.
"""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

SHIFT = 2e-15  # of the diagonal, to keep rounding from making it indefinite


class Front(NamedTuple):
    """Eliminates the unknowns `own` in favour of the `rest`."""

    own: Tensor
    rest: Tensor
    factor: Tensor
    coupling: Tensor


def _merges(groups: list[list[int]], sizes: list[int]) -> Iterator[tuple[int, int]]:
    """Pairs of blocks, where each merge adds a block: always those that leave the fewest unknowns open."""
    members = [set(own) for own in groups]
    owners: dict[int, set[int]] = {}
    waiting: list[tuple[int, int, int]] = []

    def offer(block: int) -> None:
        for group in members[block]:
            owners.setdefault(group, set()).add(block)
        for other in {other for group in members[block] for other in owners[group]} - {block}:
            heapq.heappush(waiting, (sum(sizes[group] for group in members[block] ^ members[other]), other, block))

    for block in range(len(members)):
        offer(block)
    while waiting:
        _, first, second = heapq.heappop(waiting)
        if members[first] and members[second]:
            yield first, second
            members.append(members[first] ^ members[second])
            for block in (first, second):
                for group in members[block]:
                    owners[group].discard(block)
                members[block] = set()
            offer(len(members) - 1)


def _cholesky(matrix: Tensor) -> Tensor:
    for shift in SHIFT * 10.0 ** np.arange(16):
        factor, fault = torch.linalg.cholesky_ex(matrix + shift * torch.eye(len(matrix), dtype=matrix.dtype))
        if not fault:
            break
    return factor


class Frontal:
    """Unknowns come in groups of the given `sizes`, and each group belongs to two blocks."""

    def __init__(self, blocks: list[Tensor], indices: list[Tensor], groups: list[list[int]], sizes: list[int]) -> None:
        """Block i holds the unknowns `indices[i]`, which are those of `groups[i]`."""
        diagonal = torch.zeros(sum(sizes), dtype=torch.float64)
        for block, index in zip(blocks, indices, strict=True):
            diagonal[index] += block.diagonal()
        self.scale = diagonal.clamp(min=1e-300).rsqrt()[:, None]
        self.fronts: list[Front] = []
        merged: dict[int, tuple[Tensor, Tensor]] = {}

        def take(i: int) -> tuple[Tensor, Tensor]:
            if i >= len(blocks):
                return merged.pop(i)
            scale = self.scale[indices[i]]
            return (blocks[i] * scale).mul_(scale.T), indices[i]

        for number, pair in enumerate(_merges(groups, sizes), len(blocks)):
            (a, of_a), (b, of_b) = map(take, pair)
            own, in_a, in_b = map(torch.from_numpy, np.intersect1d(of_a.numpy(), of_b.numpy(), True, True))
            out_a, out_b = (
                torch.isin(index, own, assume_unique=True, invert=True).nonzero()[:, 0] for index in (of_a, of_b)
            )
            rows_a, rows_b = a[in_a], b[in_b]
            factor = _cholesky(rows_a[:, in_a] + rows_b[:, in_b])
            coupling = torch.cat([rows_a[:, out_a], rows_b[:, out_b]], dim=1)
            coupling = torch.linalg.solve_triangular(factor, coupling, upper=False)
            remainder = torch.block_diag(a[out_a][:, out_a], b[out_b][:, out_b]).addmm_(coupling.T, coupling, alpha=-1)
            self.fronts.append(Front(own, rest := torch.cat([of_a[out_a], of_b[out_b]]), factor, coupling))
            merged[number] = remainder, rest

    def solve(self, loads: Tensor) -> Tensor:
        """For loads (unknowns, K)."""
        x = loads * self.scale
        for own, rest, factor, coupling in self.fronts:
            x[own] = step = torch.linalg.solve_triangular(factor, x[own], upper=False)
            x.index_add_(0, rest, coupling.T @ step, alpha=-1)
        for own, rest, factor, coupling in reversed(self.fronts):
            x[own] = torch.linalg.solve_triangular(factor.T, x[own].addmm_(coupling, x[rest], alpha=-1), upper=True)
        return x * self.scale
