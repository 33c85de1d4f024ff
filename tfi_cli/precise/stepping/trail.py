"""What a step starts from: functions that may lie on earlier pieces, or still be the initial formulas."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from tfi_cli.jet import Order, autograd_jet
from tfi_cli.precise.pieces.rows import Rows
from tfi_cli.precise.solution import Pieces
from tfi_cli.precise.stepping.staging import Staging
from tfi_cli.progress import State
from tfi_cli.trial.functions import TrialKind


def _key(centre: np.ndarray) -> bytes:
    return centre.tobytes()


def _are_alike(first: Pieces, second: Pieces) -> bool:
    pairs = zip(first.bases.values(), second.bases.values(), strict=False)
    return first.levels == second.levels and all(len(a) == len(b) and a.centre.equal(b.centre) for a, b in pairs)


@dataclass(frozen=True, eq=False)
class Trail:
    """K functions: each is a column of all `layers`, plus the initial value and velocity times `shares` (2, K)."""

    staging: Staging
    shares: np.ndarray
    layers: tuple[Pieces, ...] = ()

    @classmethod
    def of(cls, staging: Staging, layer: Pieces) -> "Trail":
        return cls(staging, np.zeros((2, next(iter(layer.weights.values())).shape[1])), (layer,))

    def mixed(self, matrix: np.ndarray) -> "Trail":
        """The combinations (K, L) of them."""
        layers = [layer.mixed(matrix) for layer in self.layers]
        kept = tuple(layer for layer in layers if any(own.any() for own in layer.weights.values()))
        return Trail(self.staging, self.shares @ matrix, kept)

    def __add__(self, other: "Trail") -> "Trail":
        layers = list(self.layers)
        for layer in other.layers:
            if layers and _are_alike(layers[0], layer):
                pairs = zip(layers[0].weights.items(), layer.weights.values(), strict=True)
                layers[0] = replace(layers[0], weights={cell: own + more for (cell, own), more in pairs})
            else:
                layers.append(layer)
        return Trail(self.staging, self.shares + other.shares, tuple(layers))

    @cached_property
    def _cells(self) -> list[dict[bytes, int]]:
        return [{_key(basis.centre.numpy()): cell for cell, basis in layer.bases.items()} for layer in self.layers]

    def on(self, rows: Rows, order: Order) -> Tensor:
        """Jets (fields, channels, K, P) at the rows of a piece."""
        found = torch.zeros(rows.equations.count, order, self.shares.shape[1], len(rows), dtype=torch.float64)
        for layer, cells in zip(self.layers, self._cells, strict=True):
            cell = cells.get(_key(rows.polygon.centre))
            found += (
                layer.plain(rows.points, order) if cell is None else layer.within(cell, rows.points, order)
            ).view_as(found)
        for i, program in enumerate(self.staging.starting if self.shares.any() else ()):
            jet = autograd_jet(lambda points, own=program: own(*points.T, *rows.place[2:])[0], rows.points, order)  # type: ignore[misc]
            found[i // 2] += jet.data.detach().nan_to_num(0, 0, 0)[:, None] * torch.from_numpy(
                self.shares[i % 2, :, None]
            )
        return found

    def export(self) -> State:
        return {"shares": self.shares.tolist(), "layers": [layer.export() for layer in self.layers]}

    @classmethod
    def restore(cls, staging: Staging, kind: TrialKind, state: State) -> "Trail":
        return cls(
            staging,
            np.array(state["shares"]),
            tuple(Pieces.restore(staging.problem, kind, own) for own in state["layers"]),
        )
