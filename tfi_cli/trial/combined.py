"""The channels of a term that come from several trial functions."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from torch import Tensor

from tfi_cli.trial.fields import Chunk, Field


class Part(NamedTuple):
    """`mix` takes a field's channels to the term's, and `weights` are its own among those of the model."""

    field: Field
    mix: Tensor
    weights: slice


@dataclass(frozen=True)
class CombinedField:
    """The sum of the `parts`, which must have the same chunks, in a model of `count` weights."""

    parts: list[Part]
    count: int

    def unresolved(self) -> float:
        return max(part.field.unresolved() for part in self.parts)

    def chunks(self, batch: Tensor | None) -> Iterator[Chunk]:
        for chunks in zip(*(part.field.chunks(batch) for part in self.parts), strict=True):
            pairs = list(zip(self.parts, chunks, strict=True))
            first, *others = (part.mix @ chunk.u for part, chunk in pairs)
            yield Chunk(chunks[0].rows, sum(others, first), partial(self._pull, pairs), partial(self._jacobian, pairs))

    def _pull(self, pairs: list[tuple[Part, Chunk]], cotangent: Tensor) -> None:
        for part, chunk in pairs:
            chunk.pull(part.mix.T @ cotangent)

    def _jacobian(self, pairs: list[tuple[Part, Chunk]], cotangent: Tensor) -> Tensor:
        rows = cotangent.new_zeros(cotangent.shape[1], self.count)
        for part, chunk in pairs:
            rows[:, part.weights] += chunk.jacobian(part.mix.T @ cotangent)
        return rows
