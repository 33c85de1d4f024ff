"""Finer solutions of the same problem, against which the errors of outputs are measured.

Another seed alone would not do: layers of one size span nearly the same functions, and so share most of their error.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch

from tfi_cli.answers.estimate import FAILING_ERROR, rival_of
from tfi_cli.answers.outputs import Gauge, evaluate
from tfi_cli.answers.sampling import Field
from tfi_cli.formula.measures import Integral
from tfi_cli.formula.symbols import EIGENVALUE, FIELDS, Magnitude, U
from tfi_cli.geometry.mesh import fans
from tfi_cli.jet import Order
from tfi_cli.precise.layout.grading import cut_across, long_axis
from tfi_cli.precise.layout.strips import ALONG
from tfi_cli.precise.pieces.patchwork import Patchwork
from tfi_cli.precise.sizes import HARMONIC, QUICK
from tfi_cli.precise.solution import Pieces
from tfi_cli.precise.solve import solve_precisely
from tfi_cli.precise.solving.eigen import modes
from tfi_cli.precise.solving.forward import forward
from tfi_cli.precise.solving.level import levelled
from tfi_cli.precise.stepping.evolution import Evolution
from tfi_cli.precise.stepping.transient import coarser_twin
from tfi_cli.problem.statement import Problem, Setting
from tfi_cli.progress import Observer, Solved

DEAR = 1000.0  # megabytes, beyond which a system's finer solve would take longer than its own
SPARE_MODES = 3  # the last mode may share its eigenvalue with later ones


def _with_spare_modes(problem: Problem) -> Problem:
    return replace(problem, modes=problem.modes + SPARE_MODES) if problem.modes else problem


def _patchwork(solution: Pieces, problem: Problem, step: int) -> Patchwork:
    """With each layer `step` sizes larger. A piece that has the largest is halved instead."""
    cornered = any(len(basis.powers) for basis in solution.bases.values())
    recipe = replace(QUICK, seed=1, tolerance=1e-8 if problem.system else 1e-10, measure=evaluate)
    recipe, partition = replace(recipe, kind=replace(QUICK.kind, corners=cornered)), solution.partition.copy()
    levels: dict[int, int] = {}
    last = max(recipe.last_level(harmonic=False), *solution.levels)
    for cell, own in zip(solution.bases, solution.levels, strict=True):
        level, parts = max(own + step, 0), None
        if level > last or level == HARMONIC:
            level, parts = (
                own,
                cut_across(partition, cell, ALONG if problem.height else long_axis(partition.polygon(cell))),
            )
        levels |= dict.fromkeys(parts or [cell], level)
    state = {
        "partition": partition.export(),
        "levels": [levels[cell] for cell in partition.cycles],
        "spots": solution.spots,
    }
    work = Patchwork(problem, recipe, state)
    if solution.unknowns:
        work.move(torch.tensor(solution.unknowns, dtype=torch.float64))
    work.update()
    return work


@torch.no_grad()
def finer(solution: Pieces, problem: Problem, megabytes: float) -> Pieces | None:
    """One solve with larger layers. If memory is short they are smaller, which overstates the errors."""
    work = _patchwork(solution, problem, 1)
    if sum(piece.megabytes for piece in work.pieces) > min(megabytes, DEAR if problem.system else megabytes):
        work = _patchwork(solution, problem, -1)
    found = (modes if problem.modes else forward)(
        work, solution, 1e-14 if problem.modes else 1e-9 if problem.system else 1e-11
    )
    return None if found.fault else levelled(work, found.solution)


def _sharing(eigenvalues: list[float], mode: int, relative: float) -> np.ndarray:
    """The modes whose eigenvalue cannot be told from that of one."""
    gaps = np.abs(np.subtract(eigenvalues, eigenvalues[mode]))
    return np.flatnonzero(gaps <= max(10 * relative, 1e-7) * np.abs(eigenvalues[: mode + 2]).max())


def _aligned(witness: Pieces, own: Field, relative: float) -> Pieces:
    """The witness's mode that is nearest to ours: of the same sign, and turned within a repeated eigenvalue."""
    points = torch.tensor(fans(witness.partition.polygons(), 600).points)
    shared = _sharing(witness.eigenvalues, own.mode, relative)
    leading = witness.problem.coupling.leading if witness.problem.system else [0]
    columns = witness.plain(points, Order.VALUE)[leading][:, shared].transpose(1, 2).flatten(0, 1).numpy()
    ours = torch.cat([own.model.jet(points, Order.VALUE, {}, own.mode, j).value for j in leading])
    mixture = np.linalg.lstsq(columns, ours.numpy(), rcond=None)[0]

    def mixed(shares: np.ndarray) -> Pieces:
        matrix = np.eye(len(witness.eigenvalues))[:, shared] @ shares[:, None]
        return replace(witness.mixed(matrix), eigenvalues=[witness.eigenvalues[own.mode]])

    inertias = [equation.diff(EIGENVALUE) for equation in witness.problem.equations]
    density = sum(Magnitude(f.value * own) for own in inertias for f in FIELDS if own.has(f.value))
    mass = evaluate(Integral.of(density if witness.problem.system else U * inertias[0]), mixed(mixture), {})
    return mixed(mixture / (abs(mass) ** 0.5 or 1))


@dataclass
class Witnesses:
    """For a model with the estimated `relative` error. A solve may take so many `megabytes`.

    A model on pieces is solved once more. Any other gets an independent precise solve, and that one once more. A model
    without an estimate gets none. In time the witness is a coarser march, which overstates the errors.
    """

    model: Solved
    relative: float | None
    megabytes: float = QUICK.optimizer.max_megabytes
    _solved: dict[tuple[float, ...], list[Any]] = field(default_factory=dict)

    def _solve(self, setting: Setting) -> list[Any]:
        problem, model = _with_spare_modes(self.model.problem.at(setting)), self.model
        if self.relative is None:
            return []
        if isinstance(model, Evolution):
            return [twin] if (twin := model.twin or coarser_twin(model, self.relative)) else []
        if model.problem.time:
            return [other] if (other := rival_of(model.problem, QUICK.tolerance).model) else []
        if isinstance(model, Pieces):
            return [larger] if (larger := finer(model, problem, self.megabytes)) else []
        recipe = replace(QUICK, tolerance=float(np.clip(self.relative / 100, 1e-10, 1e-6)), measure=evaluate)
        outcome = solve_precisely(problem, recipe, Observer(), None)
        if outcome.failed or not isinstance(rival := outcome.model, Pieces) or (outcome.relative or 0) > FAILING_ERROR:
            return []
        return [rival, larger] if (larger := finer(rival, problem, self.megabytes)) else []

    def _at(self, setting: Setting) -> list[Any]:
        if (
            key := tuple(setting[name] for name in self.model.problem.parameters if self.model.problem.is_family)
        ) not in self._solved:
            self._solved[key] = self._solve(setting)
        return self._solved[key]

    def gauge(self, setting: Setting, mode: int = 0) -> Gauge:
        own, found = Field(self.model, setting, mode), self._at(setting)
        if self.model.eigenvalues:
            found = [_aligned(witness, own, self.relative or 0) for witness in found]
        return Gauge(
            [own, *(Field(witness, setting if self.model.problem.time else {}, lifted=False) for witness in found)],
            self.relative or 0,
        )

    def repeated_modes(self) -> list[int]:
        """Those that share their eigenvalue, counted from 1."""
        found = self._at({}) if (count := len(self.model.eigenvalues)) else []
        eigenvalues = found[-1].eigenvalues if found else self.model.eigenvalues
        return [mode + 1 for mode in range(count) if len(_sharing(eigenvalues, mode, self.relative or 0)) > 1]
