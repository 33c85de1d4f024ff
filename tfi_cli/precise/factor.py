"""One piece's least squares, factorised: its weights are eliminated in favour of the unknowns on its cuts."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from tfi_cli.precise.basis import Basis
from tfi_cli.precise.rows import Rows, Scales

RIDGE = 1e-14  # times each column's norm
CONSERVATION = 1e3  # the weight of the constant and linear moments of each residual, which reach far


def moments(rows: Rows, scales: Scales) -> Tensor:
    """Orthonormal rows (q, P) that take these moments of the weighted residuals: inside, and on each block."""
    with np.errstate(invalid="ignore"):
        density = np.nan_to_num(rows.measure / scales.weights)
    found = np.zeros((3 + 2 * len(rows.blocks), len(rows)))
    offsets = rows.points[: rows.inner].numpy() - rows.polygon.centre
    inner = np.column_stack([np.ones(rows.inner), offsets]) * (scales.flows / scales.weights)[: rows.inner, None]
    found[:3, : rows.inner] = np.linalg.qr(inner)[0].T
    for i, block in enumerate(rows.blocks):
        constant = density[block.rows] / np.linalg.norm(density[block.rows])
        linear = constant * (block.fractions - constant**2 @ block.fractions)
        found[3 + 2 * i : 5 + 2 * i, block.rows] = constant, linear / np.linalg.norm(linear)
    return torch.from_numpy(found)


@dataclass(frozen=True, eq=False)
class Factor:
    """QR of [A, B], where A c + B t are the weighted rows for the weights c and the unknowns t on the cuts.

    R = [[`local`, `coupling`], [0, `remainder`]]. The rows are those of `mix`; `reflectors` hold Q.
    """

    mix: Tensor
    scales: Scales
    moments: Tensor
    reflectors: tuple[Tensor, Tensor]
    count: int
    remainder: Tensor

    @classmethod
    def of(cls, basis: Basis, rows: Rows, mix: Tensor, scales: Scales, device: torch.device) -> "Factor":
        weights, tests = torch.from_numpy(scales.weights), CONSERVATION * moments(rows, scales)
        count, shared, first, last = len(basis), len(rows.signs), len(tests), len(tests) + len(rows)
        matrix = mix.new_zeros(count + shared, last + count)  # transposed, as LAPACK stores it
        matrix[:count, first:last] = columns = basis.columns(rows.points, mix * weights)
        if shared:
            matrix[count:, last - shared : last].diagonal().copy_(-weights[-shared:] * rows.signs)
        norms = columns.norm(dim=1)
        norms[0] *= 1e-6  # an offset, such as that of kelvins, must cost nothing
        matrix[:count, last:].diagonal().copy_(torch.where(norms > 0, RIDGE * norms, RIDGE * weights.norm()))
        matrix[:, :first] = matrix[:, first:last] @ tests.T  # heavy rows go first, where they do not drown the others
        reflectors = torch.geqrf(matrix.T.to(device))
        remainder = reflectors[0][count : count + shared, count:].triu().cpu()
        return cls(mix, scales, tests, reflectors, count, remainder)

    def reduce(self, loads: Tensor) -> tuple[Tensor, Tensor]:
        """From the values (P, K) that the rows should take, those for the two block rows of R."""
        weighted = loads * torch.from_numpy(self.scales.weights)[:, None]
        stacked = torch.cat([self.moments @ weighted, weighted, loads.new_zeros(self.count, loads.shape[1])])
        turned = torch.ormqr(*self.reflectors, stacked.to(self.reflectors[0]), transpose=True).cpu()
        return turned[: self.count], turned[self.count : self.count + len(self.remainder)]

    def weights(self, reduced: Tensor, shared: Tensor) -> Tensor:
        """c, from the first of the reduced loads and t."""
        upper = self.reflectors[0][: self.count]
        loads = reduced.to(upper) - upper[:, self.count :] @ shared.to(upper)
        return torch.linalg.solve_triangular(upper[:, : self.count], loads, upper=True).cpu()
