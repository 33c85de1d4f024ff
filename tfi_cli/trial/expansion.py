"""The part of a trial function that is linear in its weights: S - L[S], with S = sum_j c_j s_j."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from tfi_cli.geometry.polygon import like
from tfi_cli.jet import Jet, Order
from tfi_cli.trial import chebyshev
from tfi_cli.trial.corners import CornerFunctions
from tfi_cli.trial.lifting import Blend, Lifting
from tfi_cli.trial.poles import Poles
from tfi_cli.trial.waves import SineLayer

CACHED_NUMBERS = 2**17  # entries of an array (functions, points) that stays in cache
NODE_COUNTS = (33, 65, 129, 257, 513)


def select(channels: list[int], points: Tensor) -> Tensor:
    """The `mix` (len(channels), order, M) that picks these channels of a jet."""
    picks = torch.eye(Order.covering(channels), dtype=points.dtype, device=points.device)[channels]
    return picks[..., None].expand(-1, -1, len(points))


class Expansion(nn.Module):
    """The s_j are corner functions and, in run folders of format 1, sine units and poles, which are never trained.

    L sees the trace of S as a Chebyshev series, where the literal formula would cost 2n more passes over thousands of
    units. On a Dirichlet edge that formula is S - S, so the value there is 0, without the rounding of either term.
    """

    scale: Tensor

    def __init__(
        self,
        lifting: Lifting,
        waves: SineLayer | None = None,
        corners: CornerFunctions | None = None,
        poles: Poles | None = None,
        scale: float = 1.0,
    ) -> None:
        super().__init__()
        self.lifting, self.waves, self.corners, self.poles = lifting, waves, corners, poles
        self.families = [family for family in (waves, corners, poles) if family is not None and len(family)]
        self.sizes = [len(family) for family in self.families]
        self.coefficients = nn.Parameter(torch.zeros(sum(self.sizes), dtype=torch.float64))
        self.register_buffer("scale", torch.tensor(scale, dtype=torch.float64))  # multiplies every s_j
        self._each: dict[int, Tensor] = {}
        self._sum: tuple[Tensor, dict[int, Tensor]] | None = None

    @classmethod
    def restore(cls, lifting: Lifting, state: dict[str, Tensor]) -> "Expansion":
        """The inverse of `state_dict`."""

        def family(kind: Any, prefix: str) -> Any:
            tables = {key.removeprefix(prefix): table for key, table in state.items() if key.startswith(prefix)}
            return kind(lifting.polygon, **tables) if tables else None

        expansion = cls(
            lifting,
            family(SineLayer, "waves."),
            family(CornerFunctions, "corners."),
            family(Poles, "poles."),
            float(state.get("scale", 1)),
        )
        expansion.coefficients.data.copy_(state["coefficients"])
        return expansion

    def __len__(self) -> int:
        return sum(self.sizes)

    def _chunks(self, count: int) -> Iterator[slice]:
        step = max(128, CACHED_NUMBERS // max(self.sizes))
        return (slice(start, start + step) for start in range(0, count, step))

    def columns(self, points: Tensor, mix: Tensor) -> Tensor:
        """k combinations `mix` (k, channels, M) of the channels of every s_j: shape (k, len, M)."""
        assert self.corners is not None and len(self.corners) == len(self)
        columns = points.new_empty(len(mix), len(self), len(points))
        for rows in self._chunks(len(points)):
            columns[..., rows] = self.corners.mixed(points[rows], mix[..., rows])
        return columns

    def lifted_columns(self, blend: Blend, mix: Tensor) -> Tensor:
        """The same for every s_j - L[s_j]."""
        columns = self.columns(blend.points, mix)
        for edge in self.lifting.edges:
            if edge not in self._each:
                self._each[edge] = self._resolve(lambda x: self.columns(x, select([0], x))[0].T, edge, 1.0)
            series = like(self._each[edge], columns)
            columns.baddbmm_(series.T.expand(len(mix), -1, -1), blend.matrix(edge, len(series), mix), alpha=-1)
        return columns * self.scale

    def plain(self, points: Tensor, order: Order) -> Jet:
        """S."""
        pairs = list(zip(self.families, self.coefficients.split(self.sizes), strict=True))
        chunks = [
            torch.stack([family.combined(points[rows], order, c).data for family, c in pairs]).sum(0)
            for rows in self._chunks(len(points))
        ]
        return Jet(torch.cat(chunks, dim=1))

    def _resolve(self, function: Callable[[Tensor], Tensor], edge: int, size: float) -> Tensor:
        """Chebyshev coefficients (K, ...) of a function's trace, down to the rounding of numbers of this size."""
        polygon = self.lifting.polygon
        for count in NODE_COUNTS:
            points = polygon.along(edge, like(chebyshev.nodes(count), self.coefficients))
            points[-1] = like(polygon.vertices[polygon.following[edge]], points)
            series = like(chebyshev.transform(count), points) @ function(points)
            sizes = series.detach().abs().view(count, -1).amax(1)
            # Rounding in the points sets a floor that rises with the frequency and the distance from the origin.
            if (noise := float(sizes[-4:].max())) <= size * count * polygon.resolution / polygon.diameter / 8:
                significant = (sizes > 2 * noise).nonzero()
                return series[: int(significant.max()) + 2 if len(significant) else 2]
        return series

    def _series(self) -> dict[int, Tensor]:
        """The traces of S, kept until the coefficients change."""
        c = self.coefficients
        tracked = c.requires_grad and torch.is_grad_enabled()
        if not tracked and self._sum is not None and self._sum[0].device == c.device and self._sum[0].equal(c):
            return self._sum[1]
        resolve = partial(self._resolve, lambda x: self.plain(x, Order.VALUE).value, size=float(c.detach().norm()))
        series = {edge: resolve(edge) for edge in self.lifting.edges}
        self._sum = None if tracked else (c.detach().clone(), series)
        return series

    def jet(self, blend: Blend) -> Jet:
        """S - L[S]."""
        jet = self.plain(blend.points, blend.order) - blend.lift_series(self._series())
        jet = jet * self.scale
        return jet.shifted(-jet.value.detach() * blend.on_edges())
