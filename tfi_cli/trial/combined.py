"""The channels of a term that come from several trial functions."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from torch import Tensor

from tfi_cli.problem.statement import Problem, Setting
from tfi_cli.trial.fields import Chunk, Field

DIFFERENCE = 1e-4  # of the span: central differences are then good to about 1e-8


def stencil(problem: Problem, setting: Setting, rate: int, from_start: bool) -> list[tuple[Setting, float]]:
    """The trial functions, with their shares, that make up a field, or its first or second derivative in time."""
    if problem.time is None or not rate:
        return [(setting, 1.0), *[(problem.settings([0])[0], -1.0)] * from_start]
    step, shares = DIFFERENCE * problem.time.span, {-1: -0.5, 1: 0.5} if rate == 1 else {-1: 1, 0: -2, 1: 1}
    return [({"t": setting["t"] + i * step}, share / step**rate) for i, share in shares.items()]


class Part(NamedTuple):
    """`mix` takes a field's channels to the term's, and `weights` are its own among those of the model."""

    field: Field
    mix: Tensor
    weights: slice


@dataclass(frozen=True)
class CombinedField:
    """The `offset` plus the `parts`, which must have the same chunks, in a model of `count` weights."""

    parts: list[Part]
    count: int
    offset: Tensor

    def unresolved(self) -> float:
        return max(part.field.unresolved() for part in self.parts)

    def chunks(self, batch: Tensor | None) -> Iterator[Chunk]:
        for chunks in zip(*(part.field.chunks(batch) for part in self.parts), strict=True):
            pairs = list(zip(self.parts, chunks, strict=True))
            u = sum((part.mix @ chunk.u for part, chunk in pairs), self.offset[:, chunks[0].rows])
            yield Chunk(chunks[0].rows, u, partial(self._pull, pairs), partial(self._jacobian, pairs))

    def _pull(self, pairs: list[tuple[Part, Chunk]], cotangent: Tensor) -> None:
        for part, chunk in pairs:
            chunk.pull(part.mix.T @ cotangent)

    def _jacobian(self, pairs: list[tuple[Part, Chunk]], cotangent: Tensor) -> Tensor:
        rows = cotangent.new_zeros(cotangent.shape[1], self.count)
        for part, chunk in pairs:
            rows[:, part.weights] += chunk.jacobian(part.mix.T @ cotangent)
        return rows
