"""A problem together with the weights that are trained to solve it."""

from dataclasses import replace
from operator import mul
from typing import Any, Protocol
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor, nn

from tfi_cli.errors import InputError
from tfi_cli.formula.program import of_position
from tfi_cli.geometry.partition import Partition
from tfi_cli.geometry.polygon import like
from tfi_cli.jet import Jet, Order, autograd_jet
from tfi_cli.problem.start import data_size, starting_level
from tfi_cli.problem.statement import Problem, Setting
from tfi_cli.problem.structure import needs_products
from tfi_cli.trial.bulk import bulk_jet
from tfi_cli.trial.corners import CornerFunctions
from tfi_cli.trial.expansion import Expansion
from tfi_cli.trial.functions import Distance, DistanceTrial, Soft, Trial, TrialKind, inputs_for
from tfi_cli.trial.interpolant import Interpolant, find_jumps
from tfi_cli.trial.lifting import Lifting
from tfi_cli.trial.sizing import solution_scales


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


class Model(nn.Module):
    """One network, one expansion and the unknowns, shared by all members of a family.

    For an eigenproblem, each row of `modes` holds the scale of the network, then the expansion's coefficients. Unless
    the scale is given, the `unknowns` are counted in the `sizes` of their starting values.

    It stands for the first field, and each of the `others` for one more. `motion` (fields, 3) meets the constraints.
    In time, u is its initial value plus what the trial function has changed by since the start.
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
        self.others: list[Model] = []
        self.motion: np.ndarray | None = None

    def _adopt(self, others: list["Model"]) -> None:
        self.others, self.companions = others, nn.ModuleList(others)

    @property
    def members(self) -> list["Model"]:
        """One for each field."""
        return [self, *self.others]

    @classmethod
    def deep(
        cls, problem: Problem, kind: TrialKind, networks: list[nn.Module], harmonic: Computed | None = None
    ) -> "Model":
        middle, expansion = problem.at(problem.settings([0.5])[0]), None
        levels = list(map(starting_level, middle.components))
        gs = [interpolant(own, kind, level, harmonic) for own, level in zip(middle.components, levels, strict=True)]
        scales = [kind.scale or 1.0] * len(gs) if kind.scale or problem.modes else solution_scales(middle, gs)
        if kind.corners and (problem.parameters or problem.system):
            raise InputError("trial.corners: a deep network has none with parameters or in a system. Set it to false.")
        if kind.corners is not False and not (problem.parameters or problem.system):
            functions, scale = corner_functions(problem.cornered, gs[0], 4.5, 3.5), 1 if kind.scale else scales[0]
            expansion = Expansion(gs[0].lifting, None, functions, scale=scale) if len(functions) else None
        model = cls(problem, kind, networks[0], expansion, scales[0], levels[0], harmonic)
        parts = list(zip(problem.components, networks, scales, levels, strict=True))[1:]
        model._adopt([cls(own, kind, network, None, scale, level, harmonic) for own, network, scale, level in parts])
        return model

    def as_in_format_1(self) -> None:
        """Which scaled neither corner functions nor unknowns, and estimated the scale from the equation alone."""
        middle, self.sizes = self.problem.at(self.problem.settings([0.5])[0]), [1.0] * len(self.sizes)
        if not self.problem.modes:
            (self.scale,) = solution_scales(middle, [interpolant(middle, self.kind, self.level)], fluxes=False)
        if self.expansion is not None:
            self.expansion.scale.fill_(1)

    def own_weights(self) -> list[nn.Parameter]:
        """The network's, then the expansion's."""
        modules = [module for module in (self.network, self.expansion) if module is not None]
        return [p for module in modules for p in module.parameters() if p.requires_grad]

    def trainable(self) -> list[nn.Parameter]:
        """The weights of each field, then the unknowns."""
        return [*(p for member in self.members for p in member.own_weights()), self.unknowns]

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
            interpolant(self.problem.at(setting).components[0], self.kind, self.level, self.harmonic),
            self._mode(mode),
        )
        inputs = tuple((setting[name] - low) / (high - low) for name, (low, high) in self.problem.parameters.items())
        build = DistanceTrial if isinstance(self.kind, Distance) else Trial
        return build(g, self.network, expansion, inputs, scale, inputs_for(self.problem, self.kind))

    def jet(self, points: Tensor, order: Order, setting: Setting, mode: int = 0, field: int = 0) -> Jet:
        jet = Jet(bulk_jet(self.members[field].trial(setting, mode), points.to(self.unknowns), order).data.to(points))
        if (time := self.problem.time) and (initial := time.initial[field]) is not None:
            start = bulk_jet(self.members[field].trial({"t": time.start}), points.to(self.unknowns), order).data.to(
                points
            )
            jet = Jet(jet.data - start + autograd_jet(of_position(initial), points, order).data.detach())
        if self.motion is None:
            return jet
        motion, corner = like(self.motion[field], points), like(self.problem.domain.bounds[0], points)
        return jet + Jet.affine((motion[0] + (points - corner) @ motion[1:])[None], motion[None, 1:], order)[0]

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
            "others": [other.export() | {"coordinates": None} for other in self.others],
            "motion": None if self.motion is None else self.motion.tolist(),
        }

    @classmethod
    def restore(
        cls,
        problem: Problem,
        kind: TrialKind,
        networks: list[nn.Module],
        state: dict[str, Any],
        harmonic: Computed | None = None,
    ) -> "Model":
        """The inverse of `export`; `networks` are untrained ones of the right shape."""
        if (network := next(iter(networks), None)) is not None:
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
        model.motion = None if state.get("motion") is None else np.array(state["motion"])
        parts = zip(problem.components[1:], networks[1:], state.get("others", []), strict=True)
        model._adopt([cls.restore(own, kind, [other], saved, harmonic) for own, other, saved in parts])
        return model
