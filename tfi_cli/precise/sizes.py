"""How large the wide layer, the corner expansion and the point set are at each level of growth."""

from dataclasses import dataclass
from math import ceil, exp, pi, sqrt
from typing import Annotated

import numpy as np
import torch

from tfi_cli.errors import Positive, Range
from tfi_cli.geometry.quadrature import Grading
from tfi_cli.geometry.samplers import CornerGauss, Sampler
from tfi_cli.problem.start import film_lengths
from tfi_cli.problem.statement import Problem
from tfi_cli.problem.structure import needs_products
from tfi_cli.trial.expansion import Expansion
from tfi_cli.trial.functions import Transfinite, TrialKind
from tfi_cli.trial.model import Model, corner_functions, interpolant
from tfi_cli.trial.poles import Poles
from tfi_cli.trial.waves import SineLayer, Wide

FIRST_RADIUS, GROWTH = 20.0, 1.5
CORNER_COLUMNS = 1100  # at the first level; polygons with many vertices get fewer functions at each


@dataclass(frozen=True)
class LeastSquares:
    """Gauss-Newton by QR. Growth stops before the next level would pass either cap."""

    iterations: Annotated[int, Range(1, 1000)] = 40
    max_seconds: Positive = 60.0
    max_megabytes: Annotated[float, Range(16)] = 640.0

    def max_columns(self) -> int:
        """R, a copy of it and a block of at least three times its size must fit."""
        return int(sqrt(self.max_megabytes * 1e6 / 8 / 5))

    def block(self, columns: int) -> int:
        """How many rows of the Jacobian are held at once."""
        return max(columns, int(self.max_megabytes * 1e6 / 8 / columns) - 2 * columns)


@dataclass(frozen=True)
class Size:
    """One level: `units` sine units with wavenumbers up to `wavenumber`, and detail down to `finest` at each vertex."""

    level: int
    units: int
    wavenumber: float
    finest: np.ndarray
    seed: int

    def grading(self, power: float = 1.0, per_fold: float = 2.0) -> Grading:
        return Grading(power, per_fold, self.finest)


@dataclass(frozen=True)
class Precise:
    """The parts of the precise recipe."""

    kind: TrialKind
    wide: Wide
    sampler: Sampler
    optimizer: LeastSquares
    tolerance: float
    seed: int
    device: torch.device

    def size(self, problem: Problem, level: int) -> Size:
        """Waves of wavenumber up to k span about area k^2 / 4 pi functions on the polygon, and a number in proportion
        to its perimeter more takes that span to round-off.
        """
        polygon = problem.polygon
        k = (self.wide.radius or FIRST_RADIUS * GROWTH**level) / polygon.diameter
        units = polygon.area * k**2 / (4 * pi) + 4.2 * polygon.lengths.sum() * k + 30
        units *= GROWTH**level if self.wide.radius else 1
        detail = np.minimum(np.minimum(polygon.clearances, film_lengths(problem)), 10 / k)
        finest = np.maximum(detail / (3 * 1.5**level), 1e4 * polygon.resolution)
        seed = int(np.random.SeedSequence([self.seed, level]).generate_state(1)[0])
        return Size(level, self.wide.units or ceil(units), k, finest, seed)

    def untrained(self, problem: Problem, size: Size) -> Model:
        g, level = interpolant(problem, self.kind), size.level
        waves = SineLayer.draw(problem.polygon, size.units, size.wavenumber, np.random.default_rng(size.seed))
        corners = poles = None
        for thrift in range(0 if self.kind.corners is False else 5):
            corners = corner_functions(problem, g, 14 + level - 2 * thrift, min(5.5 + level / 2, 7.5) - 0.6 * thrift)
            ratio, degree = exp((0.5 + thrift / 20) / (1 + level / 6)), needs_products(problem) * (1 if thrift else 2)
            poles = Poles.place(problem.polygon, problem.corners, size.finest, ratio, degree)
            if len(corners) + len(poles) <= CORNER_COLUMNS * 1.3**level:
                break
        model = Model(problem, self.kind, None, Expansion(g.lifting, waves, corners, poles))
        return model.to(self.device).requires_grad_(False)


QUICK = Precise(
    Transfinite(True, True), Wide(), CornerGauss(None), LeastSquares(max_seconds=20), 1e-5, 0, torch.device("cpu")
)
"""For the solves that check a deep network and its problem."""
