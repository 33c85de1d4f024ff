"""One piece's least squares, factorised: its weights are eliminated in favour of the unknowns on its cuts."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.linalg import qr
from torch import Tensor

from tfi_cli.precise.basis import Basis
from tfi_cli.precise.rows import Rows, Scales
from tfi_cli.precise.sizes import Precise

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

    The rows have the slopes `mix`, and function i is column `places[i]`. `reflectors` hold Q and R, whose lower right
    block is the `remainder`.
    """

    mix: Tensor
    scales: Scales
    moments: Tensor
    reflectors: tuple[Tensor, Tensor]
    places: Tensor
    remainder: Tensor

    @classmethod
    def of(cls, basis: Basis, rows: Rows, mix: Tensor, scales: Scales, recipe: Precise) -> "Factor":
        weights, tests = torch.from_numpy(scales.weights), CONSERVATION * moments(rows, scales)
        count, shared, first, last = len(basis), len(rows.signs), len(tests), len(tests) + len(rows)
        columns = basis.columns(rows.points, mix * weights, rows.slips)
        norms = columns.norm(dim=1)
        norms[0] *= 1e-6  # an offset, such as that of kelvins, must cost nothing
        # Householder's method spills the rounding of heavy rows into light ones, unless they go first and are pivoted.
        turn, heavy, order = map(torch.from_numpy, qr((tests @ columns.T).nan_to_num(0, 0, 0).numpy(), pivoting=True))
        tests, order = turn.T @ tests, order.long()
        pins = torch.tensor(rows.equations.pin[rows.polygon.contains(rows.equations.pin, 0)])
        matrix = mix.new_zeros(count + shared, last + count + len(pins))  # transposed, as LAPACK stores it
        if len(pins):
            matrix[:count, -1:] = basis.columns(pins, pins.new_full((1, 1), scales.k**0.5))[order]
        matrix[:count, :first], matrix[:count, first:last] = heavy.T, columns[order]
        matrix[:count, last:].diagonal().copy_(recipe.ridge * torch.where(norms > 0, norms, weights.norm())[order])
        if shared:
            matrix[count:, last - shared : last].diagonal().copy_(signed := -weights[-shared:] * rows.signs)
            matrix[count:, :first] = (tests[:, -shared:] * signed).T
        reflectors = torch.geqrf(matrix.T.to(recipe.device))
        remainder = reflectors[0][count : count + shared, count:].triu().cpu()
        return cls(mix, scales, tests, reflectors, order.argsort(), remainder)

    @property
    def count(self) -> int:
        return len(self.places)

    def reduce(self, loads: Tensor) -> tuple[Tensor, Tensor]:
        """From the values (P, K) that the rows should take, those for the two block rows of R."""
        weighted = loads * torch.from_numpy(self.scales.weights)[:, None]
        rest = len(self.reflectors[0]) - len(self.moments) - len(loads)
        stacked = torch.cat([self.moments @ weighted, weighted, loads.new_zeros(rest, loads.shape[1])])
        turned = torch.ormqr(*self.reflectors, stacked.to(self.reflectors[0]), transpose=True).cpu()
        return turned[: self.count], turned[self.count : self.count + len(self.remainder)]

    def weights(self, reduced: Tensor, shared: Tensor) -> Tensor:
        """c, from the first of the reduced loads and t."""
        upper = self.reflectors[0][: self.count]
        loads = reduced.to(upper) - upper[:, self.count :] @ shared.to(upper)
        return torch.linalg.solve_triangular(upper[:, : self.count], loads, upper=True).cpu()[self.places]
