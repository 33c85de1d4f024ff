"""One piece's least squares, factorised: its weights are eliminated in favour of the unknowns on its cuts."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.linalg import qr
from torch import Tensor

from tfi_cli.precise.pieces.basis import Basis
from tfi_cli.precise.pieces.rows import Rows
from tfi_cli.precise.pieces.scales import Scales
from tfi_cli.precise.sizes import Precise

CONSERVATION = 1e3  # the weight of the constant and linear moments of each residual, which reach far


def moments(rows: Rows, scales: Scales) -> Tensor:
    """Orthonormal rows (q, P) that take these moments of the weighted residuals: inside, and on each block."""
    with np.errstate(invalid="ignore"):
        density = np.nan_to_num(rows.measure / scales.weights)
    found = np.zeros(((first := 3 * rows.equations.count) + 2 * len(rows.blocks), len(rows)))
    for i, own in enumerate(rows.insides):
        offsets = rows.points[own].numpy() - rows.polygon.centre
        inner = np.column_stack([np.ones(len(offsets)), offsets]) * (scales.flows / scales.weights)[own, None]
        found[3 * i : 3 * i + 3, own] = np.linalg.qr(inner)[0].T
    for i, block in enumerate(rows.blocks):
        constant = density[block.rows] / np.linalg.norm(density[block.rows])
        linear = constant * (block.fractions - constant**2 @ block.fractions)
        found[first + 2 * i : first + 2 * i + 2, block.rows] = constant, linear / np.linalg.norm(linear)
    return torch.from_numpy(found)


def _pins(basis: Basis, rows: Rows, scales: Scales) -> Tensor:
    """Columns (m, fields x len) that hold the free motions, if their point is in this piece."""
    (point, mixtures), fields = rows.equations.pin, rows.equations.count
    if not len(mixtures) or not rows.polygon.contains(point, 0)[0]:
        return torch.zeros(0, fields * len(basis), dtype=torch.float64)
    sizes = np.abs(mixtures) @ [1, *[3 / rows.polygon.diameter] * 2] @ scales.sizes.max(axis=1)
    mix = torch.tensor(mixtures.reshape(len(mixtures), -1).T / sizes * scales.k**0.5)
    return basis.columns(torch.tensor(point).expand(len(mixtures), 2), mix, fields=fields).T


@dataclass(frozen=True, eq=False)
class Factor:
    """QR of [A, B], where A c + B t are the weighted rows for the weights c and the unknowns t on the cuts.

    The rows have the slopes `mix`, and column i is function `places[i]` of the `total`. `reflectors` hold Q and R,
    whose lower right block is the `remainder`. One that serves many loads has a `projection`, which is quicker than Q.
    """

    mix: Tensor
    scales: Scales
    moments: Tensor
    reflectors: tuple[Tensor, Tensor]
    places: Tensor
    total: int
    remainder: Tensor
    projection: Tensor | None

    @classmethod
    def of(cls, basis: Basis, rows: Rows, mix: Tensor, scales: Scales, recipe: Precise) -> "Factor":
        weights, tests = torch.from_numpy(scales.weights), CONSERVATION * moments(rows, scales)
        columns, pins = (
            basis.columns(rows.points, mix * weights, rows.slips, rows.equations.count),
            _pins(basis, rows, scales),
        )
        norms, total = columns.norm(dim=1), len(columns)
        norms[:: len(basis)] *= 1e-6  # an offset, such as that of kelvins, must cost nothing
        used = torch.arange(total) if basis.used is None else basis.used.flatten().nonzero()[:, 0]
        columns, norms = (columns, norms) if basis.used is None else (columns[used], norms[used])
        count, shared, first, last = len(used), len(rows.signs), len(tests), len(tests) + len(rows)
        # Householder's method spills the rounding of heavy rows into light ones, unless they go first and are pivoted.
        turn, heavy, order = map(torch.from_numpy, qr((tests @ columns.T).nan_to_num(0, 0, 0).numpy(), pivoting=True))
        tests, order = turn.T @ tests, order.long()
        matrix = mix.new_zeros(count + shared, last + count + len(pins))  # transposed, as LAPACK stores it
        matrix[:count, last + count :] = pins.T[used[order]]
        matrix[:count, :first], matrix[:count, first:last] = heavy.T, columns[order]
        matrix[:count, last:].diagonal().copy_(recipe.ridge * torch.where(norms > 0, norms, weights.norm())[order])
        if shared:
            matrix[count:, last - shared : last].diagonal().copy_(signed := -weights[-shared:] * rows.signs)
            matrix[count:, :first] = (tests[:, -shared:] * signed).T
        reflectors: tuple[Tensor, Tensor] = torch.geqrf(matrix.T.to(recipe.device))
        remainder = reflectors[0][count : count + shared, count:].triu().cpu()
        projection = None
        if recipe.repeats > 1:
            turn = torch.linalg.householder_product(*reflectors)[:last].cpu()
            projection = (turn[first:] + tests.T @ turn[:first]).mul_(weights[:, None]).contiguous()
            reflectors = reflectors[0][:count].clone(), reflectors[1]
        return cls(mix, scales, tests, reflectors, used[order], total, remainder, projection)

    @property
    def count(self) -> int:
        return len(self.places)

    def reduce(self, loads: Tensor) -> tuple[Tensor, Tensor]:
        """From the values (P, K) that the rows should take, those for the two block rows of R."""
        if self.projection is not None:
            turned = (loads.T @ self.projection).T
            return turned[: self.count], turned[self.count :]
        weighted = loads * torch.from_numpy(self.scales.weights)[:, None]
        rest = len(self.reflectors[0]) - len(self.moments) - len(loads)
        stacked = torch.cat([self.moments @ weighted, weighted, loads.new_zeros(rest, loads.shape[1])])
        turned = torch.ormqr(*self.reflectors, stacked.to(self.reflectors[0]), transpose=True).cpu()
        return turned[: self.count], turned[self.count : self.count + len(self.remainder)]

    def weights(self, reduced: Tensor, shared: Tensor) -> Tensor:
        """c, from the first of the reduced loads and t."""
        upper = self.reflectors[0][: self.count]
        loads = reduced.to(upper) - upper[:, self.count :] @ shared.to(upper)
        found = torch.linalg.solve_triangular(upper[:, : self.count], loads, upper=True).cpu()
        return found.new_zeros(self.total, found.shape[1]).index_copy_(0, self.places, found)
