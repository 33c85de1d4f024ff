"""The settings of the precise recipe, and the sizes that the layer of a piece can have."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Annotated, NamedTuple

import numpy as np
import torch

from tfi_cli.ambient import machine_bytes
from tfi_cli.errors import Positive, Range
from tfi_cli.geometry.samplers import CornerGauss, Sampler
from tfi_cli.trial.functions import Transfinite, TrialKind
from tfi_cli.trial.waves import Wide

# With fewer units for its radius a layer is coarse, and with more it is lost in rounding.
UNITS, RADII = (72, 120, 190, 276, 400), (1.5, 2.6, 4.6, 7.2, 10.5)
FIRST_TOLERANCES = (5e-4, 2e-5, 3e-8)  # each that the tolerance is below raises the first level
MANY = 12  # pieces. With fewer, a second round costs more than small layers save
HARMONIC = len(UNITS)
"""One more level, for constant coefficients and sources. u is then harmonic but for a quadratic, and sine units follow
its growth across a piece only with huge weights."""


@dataclass(frozen=True)
class LeastSquares:
    """Gauss-Newton by QR. Refinement stops before it would pass either cap."""

    iterations: Annotated[int, Range(1, 1000)] = 40
    max_seconds: Positive | None = None
    max_megabytes: Annotated[float, Range(16)] = 8000.0

    @property
    def seconds(self) -> float:
        return self.max_seconds or inf

    @property
    def memory(self) -> float:
        """The cap in megabytes, or half of the machine's memory if that is less."""
        return min(self.max_megabytes, machine_bytes() / 2e6)


class Size(NamedTuple):
    """`units` with wavenumbers up to `radius`, on a piece of radius 1. Corner functions go up to r^`order`, and
    harmonic polynomials up to the degree `harmonics`.
    """

    units: int
    radius: float
    order: float
    harmonics: int = 0

    @property
    def degree(self) -> float:
        """That of the polynomials which can do as much."""
        return self.harmonics or float((2 * self.units) ** 0.5 - 1.5)

    @property
    def megabytes(self) -> float:
        """Of a typical piece's factor."""
        return 2.4e-5 * (self.units + 12 * self.degree) ** 2


@dataclass(frozen=True)
class Precise:
    """The parts of the precise recipe. `measure` evaluates a constraint, as `answers.outputs.evaluate` does."""

    kind: TrialKind
    wide: Wide
    sampler: Sampler
    optimizer: LeastSquares
    tolerance: float
    seed: int
    device: torch.device
    measure: Callable[..., float] | None = None
    repeats: float = 1.0  # about how many solves add their errors up

    @property
    def ridge(self) -> float:
        """Times each column's norm. It keeps the weights, and so the rounding in u, small."""
        return max(2e-15, self.tolerance * 3e-5 / self.repeats)

    def first_level(self, pieces: int, fields: int = 1) -> int:
        """As the tolerance asks, unless so many pieces would take over half of the memory."""
        wanted = sum(self.tolerance <= bar for bar in FIRST_TOLERANCES)
        wanted = max(wanted, 2 if pieces < MANY else 0) - (fields > 1)
        share = self.optimizer.memory / 2 / pieces / fields**2
        return next(
            (level for level in range(wanted, 0, -1) if self.wide.units or self.size(level).megabytes <= share), 0
        )

    def last_level(self, harmonic: bool) -> int:
        if self.wide.units:
            return 0
        return HARMONIC if harmonic and not self.wide.radius and self.kind.corners is not False else len(UNITS) - 1

    def size(self, level: int) -> Size:
        if level == HARMONIC:
            return Size(UNITS[2], RADII[2], 9.0, 42)
        units, radius = self.wide.units or UNITS[level], (self.wide.radius or 0) / 2
        if not self.wide.units:
            units = round(units * max(1, radius / RADII[level]))
        return Size(
            units, radius or float(np.interp(units, UNITS, RADII)) * max(1, units / UNITS[-1]) ** 0.7, 3.7 + 1.3 * level
        )


QUICK = Precise(
    Transfinite(True, True), Wide(), CornerGauss(None), LeastSquares(max_seconds=20), 1e-5, 0, torch.device("cpu")
)
"""For the solves that check a deep network and its problem."""
