"""A problem together with the weights that are trained to solve it."""

from dataclasses import replace
from operator import mul
from typing import Any, Protocol
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor, nn

from tfi_cli.errors import InputError
from tfi_cli.geometry.mesh import fans
from tfi_cli.geometry.partition import Partition
from tfi_cli.geometry.quadrature import Rule
from tfi_cli.jet import Jet, Order
from tfi_cli.problem.start import data_size, starting_level
from tfi_cli.problem.statement import Problem, Setting
from tfi_cli.problem.structure import needs_products
from tfi_cli.trial.bulk import bulk_jet
from tfi_cli.trial.corners import CornerFunctions
from tfi_cli.trial.expansion import Expansion
from tfi_cli.trial.functions import Distance, DistanceTrial, Soft, Trial, TrialKind, inputs_for
from tfi_cli.trial.interpolant import Interpolant, find_jumps
from tfi_cli.trial.lifting import Lifting
from tfi_cli.trial.terms import residual_terms


class Computed(Protocol):
    """Coordinates that were solved for, and are saved with the weights."""

    def __call__(self, shape: object, points: Tensor, order: Order) -> Jet: ...

    def export(self) -> dict[str, Any]: ...


_INTERPOLANTS: WeakKeyDictionary[Problem, dict[tuple[TrialKind, Computed | None], Interpolant]] = WeakKeyDictionary()


def interpolant(problem: Problem, kind: TrialKind, level: float = 0.0, harmonic: Computed | None = None) -> Interpolant:
    """g for one member of a family, built once. Where no Dirichlet edge reaches, it tends to `level`."""
    built = _INTERPOLANTS.setdefault(problem, {})
    if (kind, harmonic) not in built:
        built[kind, harmonic] = _build_interpolant(problem.cornered, kind, harmonic)
    return replace(built[kind, harmonic], level=level) if level else built[kind, harmonic]


def _lifting(problem: Problem, kind: TrialKind, harmonic: Computed | None) -> Lifting:
    if harmonic is None:
        return kind.lifting(problem.polygon, tuple(problem.dirichlet))
    return Lifting(problem.shape, () if isinstance(kind, Soft) else tuple(problem.dirichlet), harmonic)


def _build_interpolant(problem: Problem, kind: TrialKind, harmonic: Computed | None) -> Interpolant:
    lifting = _lifting(problem, kind, harmonic)
    if isinstance(kind, Soft):
        return Interpolant(lifting, {})
    jumps = find_jumps(problem.shape, problem.dirichlet, data_size(problem))
    for vertex, (arriving, leaving) in jumps.items():
        if not kind.jumps or problem.corners[vertex].cut is None:
            remedy = "Set trial.jumps=true, or use" if not kind.jumps else "A curve or a hollow is in the way: use"
            raise InputError(
                f"boundary: the data jump from {arriving:.15g} to {leaving:.15g} at vertex {problem.labels[vertex]}. "
                f"{remedy} preset=precise."
            )
    return Interpolant(lifting, problem.dirichlet, [(problem.corners[i], a - b) for i, (a, b) in jumps.items()])


def corner_functions(problem: Problem, g: Interpolant, limit: float, product_limit: float) -> CornerFunctions:
    jumps = [corner.vertex for corner, _ in g.jumps]
    products = product_limit if needs_products(problem) else 0
    return CornerFunctions.choose(problem.shape, problem.corners, jumps, limit, products)


def solution_scale(problem: Problem, g: Interpolant, fluxes: bool = True) -> float:
    """How far u is likely to be from g: the residuals of g, in the units of u."""
    member, trial, sizes = problem.at(problem.unknowns).cornered, Trial(g, None), []
    cells = [member.polygon] if member.has_wachspress else member.cells.partition.polygons()
    points = fans([cell.straight.shrunk(0.05) for cell in cells], 400).points
    for term in residual_terms(member, Rule(points := points[member.domain.contains(points)], np.ones(len(points)))):
        form, nothing = term.form, term.points.new_empty(0)
        u = trial.jet(term.points, form.order).data[form.channels]
        # The slopes are taken at a gradient other than 0, where an eikonal equation has none.
        magnitudes = form.magnitude(form(u + 1, nothing, term.table).slopes, member.domain.width / 2)
        misses = (form(u, nothing, term.table).value / magnitudes).nan_to_num(0, 0, 0).abs()
        sizes.append(float(misses @ term.weights / term.weights.sum()))
    return max(sizes if fluxes else sizes[:1]) or data_size(member) or 1.0


class Model(nn.Module):
    """One network, one expansion and the unknowns, shared by all members of a family.

    For an eigenproblem, each row of `modes` holds the scale of the network, then the expansion's coefficients. Unless
    the scale is given, the `unknowns` are counted in the `sizes` of their starting values.
    """

    def __init__(
        self,
        problem: Problem,
        kind: TrialKind,
        network: nn.Module | None,
        expansion: Expansion | None = None,
        scale: float = 1.0,
        level: float = 0.0,
        harmonic: Computed | None = None,
    ) -> None:
        super().__init__()
        self.harmonic = harmonic
        self.problem, self.kind, self.scale, self.level = problem, kind, scale, level
        self.network, self.expansion = network, expansion
        starts = torch.tensor(list(problem.unknowns.values()), dtype=torch.float64)
        self.sizes = [abs(start) if start and kind.scale is None else 1.0 for start in starts.tolist()]
        self.unknowns = nn.Parameter(starts / starts.new_tensor(self.sizes))
        self.eigenvalues: list[float] = []
        self.modes: Tensor | None = None

    @classmethod
    def deep(cls, problem: Problem, kind: TrialKind, network: nn.Module, harmonic: Computed | None = None) -> "Model":
        middle = problem.at(problem.settings([0.5])[0])
        expansion, g = None, interpolant(middle, kind, level := starting_level(middle), harmonic)
        scale = kind.scale or (1.0 if problem.modes else solution_scale(middle, g))
        if kind.corners or (kind.corners is None and not problem.parameters):
            if problem.parameters:
                raise InputError("trial.corners: a deep network cannot have them with parameters. Set it to false.")
            functions = corner_functions(problem.cornered, g, 4.5, 3.5)
            expansion = (
                Expansion(g.lifting, None, functions, scale=1 if kind.scale else scale) if len(functions) else None
            )
        return cls(problem, kind, network, expansion, scale, level, harmonic)

    def as_in_format_1(self) -> None:
        """Which scaled neither corner functions nor unknowns, and estimated the scale from the equation alone."""
        middle, self.sizes = self.problem.at(self.problem.settings([0.5])[0]), [1.0] * len(self.sizes)
        if not self.problem.modes:
            self.scale = solution_scale(middle, interpolant(middle, self.kind, self.level), fluxes=False)
        if self.expansion is not None:
            self.expansion.scale.fill_(1)

    def trainable(self) -> list[nn.Parameter]:
        """The network's weights, the expansion's, then the unknowns."""
        modules = [module for module in (self.network, self.expansion) if module is not None]
        return [*(p for module in modules for p in module.parameters() if p.requires_grad), self.unknowns]

    def _mode(self, mode: int) -> tuple[float, Expansion | None]:
        """The scale of the network, and the expansion. That of a mode shares its functions with the model's own."""
        if self.modes is None:
            return self.scale, self.expansion
        if (expansion := self.expansion) is not None:
            expansion = Expansion(
                expansion.lifting, expansion.waves, expansion.corners, expansion.poles, float(expansion.scale)
            )
            expansion.coefficients = nn.Parameter(self.modes[mode, 1:].to(self.unknowns), requires_grad=False)
        return float(self.modes[mode, 0]), expansion

    def trial(self, setting: Setting, mode: int = 0) -> Trial:
        g, (scale, expansion) = (
            interpolant(self.problem.at(setting), self.kind, self.level, self.harmonic),
            self._mode(mode),
        )
        inputs = tuple((setting[name] - low) / (high - low) for name, (low, high) in self.problem.parameters.items())
        build = DistanceTrial if isinstance(self.kind, Distance) else Trial
        return build(g, self.network, expansion, inputs, scale, inputs_for(self.problem, self.kind))

    def jet(self, points: Tensor, order: Order, setting: Setting, mode: int = 0) -> Jet:
        return Jet(bulk_jet(self.trial(setting, mode), points.to(self.unknowns), order).data.to(points))

    def pieces(self, setting: Setting) -> Partition:
        return self.problem.at(setting).cells.partition

    def unknown_values(self) -> dict[str, float]:
        return dict(zip(self.problem.unknowns, map(mul, self.unknowns.tolist(), self.sizes), strict=True))

    def export(self) -> dict[str, Any]:
        def state(module: nn.Module | None) -> dict[str, Tensor] | None:
            return None if module is None else {k: v.detach().cpu().clone() for k, v in module.state_dict().items()}

        return {
            "network": state(self.network),
            "expansion": state(self.expansion),
            "unknowns": list(self.unknown_values().values()),
            "coordinates": None if self.harmonic is None else self.harmonic.export(),
            "scale": self.scale,
            "level": self.level,
            "eigenvalues": self.eigenvalues,
            "modes": self.modes,
        }

    @classmethod
    def restore(
        cls,
        problem: Problem,
        kind: TrialKind,
        network: nn.Module | None,
        state: dict[str, Any],
        harmonic: Computed | None = None,
    ) -> "Model":
        """The inverse of `export`; `network` is an untrained one of the right shape."""
        if network is not None:
            network.load_state_dict(state["network"])
        expansion = None
        if state["expansion"] is not None:
            expansion = Expansion.restore(_lifting(problem.cornered, kind, harmonic), state["expansion"])
        model = cls(problem, kind, network, expansion, state["scale"], state["level"], harmonic)
        model.unknowns.data, model.sizes = (
            torch.tensor(state["unknowns"], dtype=torch.float64),
            [1.0] * len(model.sizes),
        )
        model.eigenvalues, model.modes = state["eigenvalues"], state["modes"]
        return model
