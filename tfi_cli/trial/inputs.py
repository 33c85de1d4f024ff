"""What a network sees of a point."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from tfi_cli.geometry.domain import Domain
from tfi_cli.geometry.polygon import Edges, like
from tfi_cli.jet import Jet, Order, autograd_derivatives

Choice = Literal["auto", "all", "both", "reduced", "xy"]
MANY, KEPT = 16, 10  # vertices, beyond which the inputs are reduced; and how many sums of coordinates that leaves


def _telling(shape: Edges) -> np.ndarray:
    """Sums (m, n) of coordinates that x and y cannot stand for: those of each hole, and of the most reflex vertices."""
    loops = shape.loop_of if isinstance(shape, Domain) else np.zeros(len(shape), int)
    holes = [(loops == hole).astype(float) for hole in range(1, loops.max() + 1)]
    reflex = [i for i in np.argsort(-shape.angles.round(9), kind="stable") if shape.angles[i] > np.pi + 1e-6]
    rows = np.reshape([*holes, *np.eye(len(shape))[reflex]], (-1, len(shape)))
    return np.reshape([rows[i::KEPT].sum(axis=0) for i in range(min(KEPT, len(rows)))], (-1, len(shape)))


@dataclass(frozen=True, eq=False)
class Inputs:
    """The `mix` (m, n) of the coordinates, or all of them; and if `position`, x and y, from -1 to 1 on the shape.

    On a polygon x and y are linear in the coordinates. Beside a curve they are not, and a smooth u needs them.
    """

    shape: Edges
    mix: np.ndarray | None = None
    position: bool = False

    @classmethod
    def of(cls, shape: Edges, choice: Choice) -> "Inputs":
        if choice == "xy":
            return cls(shape, np.zeros((0, len(shape))), True)
        if choice == "reduced" or (choice == "auto" and isinstance(shape, Domain) and len(shape) > MANY):
            return cls(shape, _telling(shape), True)
        return cls(shape, None, choice == "both" or (isinstance(shape, Domain) and bool(shape.curves)))

    def __len__(self) -> int:
        return len(self.shape if self.mix is None else self.mix) + 2 * self.position

    def _scaled(self, points: Tensor) -> Tensor:
        low, high = self.shape.bounds
        return (points - like((low + high) / 2, points)) * like(2 / (high - low), points)

    def _joined(self, coordinates: Tensor, position: Tensor | None) -> Jet:
        mixed = coordinates if self.mix is None else like(self.mix, coordinates) @ coordinates
        return Jet(mixed if position is None else torch.cat([mixed, position], dim=1))

    def at(self, points: Tensor, coordinates: Jet) -> Jet:
        """(inputs, M)."""
        if not self.position:
            return self._joined(coordinates.data, None)
        slopes = like(np.diag(2 / np.ptp(self.shape.bounds, axis=0)), points)
        return self._joined(coordinates.data, Jet.affine(self._scaled(points).T, slopes, coordinates.order).data)

    def on_edge(self, edge: int, t: Tensor, order: Order = Order.VALUE) -> Jet:
        """At the parameters t (M,) of an edge, with d/dt in place of d/dx."""
        start, end = like(np.eye(len(self.shape))[[edge, self.shape.following[edge]], :, None], t)
        coordinates = Jet.affine(start * (1 - t) + end * t, (end - start) * like([1, 0], t), order).data
        if not self.position:
            return self._joined(coordinates, None)
        parts = []
        for axis in (0, 1):
            value, *rest = autograd_derivatives(partial(self._along, edge, axis), t, order)
            parts.append(torch.stack([value, *rest[:1], 0 * value, *rest[1:] * 2, 0 * value][:order]))
        return self._joined(coordinates, torch.stack(parts, dim=1))

    def _along(self, edge: int, axis: int, t: Tensor) -> Tensor:
        return self._scaled(self.shape.along(edge, t))[:, axis]
