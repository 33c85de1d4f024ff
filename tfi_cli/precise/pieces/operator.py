"""The least squares of all pieces together, ready for any load."""

from math import inf

import torch
from torch import Tensor

from tfi_cli.precise.pieces.crew import on_each
from tfi_cli.precise.pieces.factor import Factor
from tfi_cli.precise.pieces.frontal import Frontal
from tfi_cli.precise.pieces.rows import Rows

MOST_STEPS = 30  # of conjugate gradients, which need only mend the rounding of the factor


class Operator:
    """The unknowns on the cuts minimise the sum of |remainder t - load|^2 over the pieces.

    Cholesky's factor of the normal equations has lost half the digits, so it only steers conjugate gradients.
    """

    def __init__(self, rows: list[Rows], factors: list[Factor]) -> None:
        self.rows, self.factors = rows, factors
        blocks = [[(block.key, len(block.fractions)) for block in own.cuts] for own in rows]
        sizes = dict(pair for own in blocks for pair in own)
        numbers = {key: number for number, key in enumerate(sizes)}
        self.count = sum(sizes.values())
        spans = torch.arange(self.count).split(list(sizes.values())) if sizes else ()
        groups = [[numbers[key] for key, _ in own] for own in blocks]
        self.indices = [torch.cat([torch.arange(0), *(spans[group] for group in own)]) for own in groups]
        self._all, self._sizes = torch.cat(self.indices), list(map(len, self.indices))
        normal = [factor.remainder.T @ factor.remainder for factor in factors]
        self.frontal = Frontal(normal, self.indices, groups, list(sizes.values()))

    def _apply(self, shared: Tensor) -> Tensor:
        return torch.cat(
            [f.remainder @ t for f, t in zip(self.factors, shared[self._all].split(self._sizes), strict=True)]
        )

    def _transposed(self, residuals: Tensor) -> Tensor:
        parts = [f.remainder.T @ r for f, r in zip(self.factors, residuals.split(self._sizes), strict=True)]
        return residuals.new_zeros(self.count, residuals.shape[1]).index_add_(0, self._all, torch.cat(parts))

    def _shared(self, loads: Tensor) -> Tensor:
        shared, residuals = loads.new_zeros(self.count, loads.shape[1]), loads
        direction, before, floor = shared, loads.new_ones(1), 1e-33 * loads.square().sum(0)
        for _ in range(MOST_STEPS if self.count else 0):
            steered = self.frontal.solve(gradient := self._transposed(residuals))
            gain = (gradient * steered).sum(0)
            if not (active := gain > 1e-6 * residuals.square().sum(0) + floor).any():
                break
            direction, before = torch.where(active, steered + gain / before * direction, 0), gain
            change = self._apply(direction)
            length = torch.where(active, (change * residuals).sum(0) / change.square().sum(0), 0)
            shared, residuals = shared + length * direction, residuals - length * change
        return shared

    def solve(self, loads: list[Tensor]) -> list[Tensor]:
        """The weights (len(basis), K) of each piece, for the values (P, K) that its rows should take."""
        reduced = on_each(Factor.reduce, self.factors, loads)
        shared = self._shared(torch.cat([second for _, second in reduced]))
        return [
            f.weights(first, shared[i]) for f, (first, _), i in zip(self.factors, reduced, self.indices, strict=True)
        ]

    def balanced(self, loads: list[Tensor]) -> list[Tensor]:
        """Less the even source that makes their flows add up to 0. Least squares would invent a leak for any excess."""
        flows = [torch.from_numpy(factor.scales.flows) for factor in self.factors]
        evens = [
            (torch.arange(len(rows)) < rows.inner) * own.sign() for rows, own in zip(self.rows, flows, strict=True)
        ]
        excess = torch.cat(flows) @ torch.cat(loads) / (torch.cat(flows) @ torch.cat(evens))
        return [load - even[:, None] * excess for load, even in zip(loads, evens, strict=True)]

    def misfit(self, residuals: list[Tensor]) -> float:
        """The norm of the weighted rows, with the unknowns on the cuts that make it least."""
        total, parts = 0.0, []
        for rows, factor, own in zip(self.rows, self.factors, residuals, strict=True):
            weights, first = torch.from_numpy(factor.scales.weights), len(rows) - len(rows.signs)
            total += float((weights * own)[:first].square().sum())
            parts.append(torch.stack([own[first:] * rows.signs, weights[first:] ** 2]))
        # Each unknown has two rows.
        (a, b), (of_a, of_b) = torch.cat(parts, dim=1)[:, self._all.argsort()].view(2, self.count, 2).transpose(1, 2)
        total += float(((a - b) ** 2 * of_a * of_b / (of_a + of_b)).sum())
        return total**0.5 if total < inf else inf

    def weighed(self, residuals: list[Tensor]) -> float:
        """The norm of the weighted rows and their moments."""
        weighted = [torch.from_numpy(f.scales.weights) * own for f, own in zip(self.factors, residuals, strict=True)]
        return float(
            torch.cat([*weighted, *(f.moments @ own for f, own in zip(self.factors, weighted, strict=True))]).norm()
        )

    def weakest(self) -> list[Tensor]:
        """The weights of three functions, each about as large as any whose weighted rows have the norm 1."""
        generator = torch.Generator().manual_seed(0)

        def noise(count: int) -> Tensor:
            return torch.randn(count, 3, generator=generator, dtype=torch.float64)

        shared, scale = noise(self.count) * self.frontal.scale, self.frontal.scale
        for _ in range(3):
            shared = self.frontal.solve(shared / scale**2)
            shared /= self._apply(shared).norm(dim=0)
        return [f.weights(noise(f.count), shared[i]) for f, i in zip(self.factors, self.indices, strict=True)]
