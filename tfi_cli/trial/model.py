"""A problem together with the weights that are trained to solve it."""

from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import torch
from torch import Tensor, nn

from tfi_cli.errors import InputError
from tfi_cli.geometry.mesh import fan
from tfi_cli.geometry.partition import Partition
from tfi_cli.jet import Jet, Order
from tfi_cli.problem.forms import compile_form
from tfi_cli.problem.start import data_size, starting_level
from tfi_cli.problem.statement import Problem, Setting
from tfi_cli.problem.structure import needs_products
from tfi_cli.trial.bulk import bulk_jet
from tfi_cli.trial.corners import CornerFunctions
from tfi_cli.trial.expansion import Expansion
from tfi_cli.trial.functions import Distance, DistanceTrial, Soft, Trial, TrialKind
from tfi_cli.trial.interpolant import Interpolant, find_jumps

_INTERPOLANTS: WeakKeyDictionary[Problem, dict[TrialKind, Interpolant]] = WeakKeyDictionary()


def interpolant(problem: Problem, kind: TrialKind, level: float = 0.0) -> Interpolant:
    """g for one member of a family, built once. Where no Dirichlet edge reaches, it tends to `level`."""
    built = _INTERPOLANTS.setdefault(problem, {})
    if kind not in built:
        built[kind] = _build_interpolant(problem, kind)
    return replace(built[kind], level=level) if level else built[kind]


def _build_interpolant(problem: Problem, kind: TrialKind) -> Interpolant:
    lifting = kind.lifting(problem.polygon, tuple(problem.dirichlet))
    if isinstance(kind, Soft):
        return Interpolant(lifting, {})
    jumps = find_jumps(problem.polygon, problem.dirichlet, data_size(problem))
    for vertex, (arriving, leaving) in jumps.items():
        if not kind.jumps:
            raise InputError(
                f"boundary: the data jump from {arriving:.15g} to {leaving:.15g} at vertex {problem.labels[vertex]}. "
                "Set trial.jumps=true, or use preset=precise."
            )
    frames = problem.corners if jumps else []
    return Interpolant(lifting, problem.dirichlet, [(frames[i], a - b) for i, (a, b) in jumps.items()])


def corner_functions(problem: Problem, g: Interpolant, limit: float, product_limit: float) -> CornerFunctions:
    jumps = [corner.vertex for corner, _ in g.jumps]
    products = product_limit if needs_products(problem) else 0
    return CornerFunctions.choose(problem.polygon, problem.corners, jumps, limit, products)


def solution_scale(problem: Problem, kind: TrialKind, level: float) -> float:
    """How far u is likely to be from g: the residual of g, in the units of u."""
    g = Trial(interpolant(problem, kind, level), None)
    form = compile_form(problem.at(problem.unknowns).equation)
    points = torch.tensor(fan(problem.polygon.shrunk(0.05), 400).points)
    jet = g.jet(points, form.order).data
    start = form(jet[form.channels], points.new_empty(0), form.table(points))
    # The slopes are taken at a gradient other than 0, where an eikonal equation has none.
    slopes = form(jet[form.channels] + 1, points.new_empty(0), form.table(points)).slopes
    scale = float((start.value / form.magnitude(slopes, problem.polygon.width / 2)).nan_to_num(0, 0, 0).abs().mean())
    return scale or data_size(problem) or 1.0


class Model(nn.Module):
    """One network, one expansion and the unknowns, shared by all members of a family.

    For an eigenproblem, each row of `modes` holds the scale of the network, then the expansion's coefficients.
    """

    def __init__(
        self,
        problem: Problem,
        kind: TrialKind,
        network: nn.Module | None,
        expansion: Expansion | None = None,
        scale: float = 1.0,
        level: float = 0.0,
    ) -> None:
        super().__init__()
        self.problem, self.kind, self.scale, self.level = problem, kind, scale, level
        self.network, self.expansion = network, expansion
        self.unknowns = nn.Parameter(torch.tensor(list(problem.unknowns.values()), dtype=torch.float64))
        self.eigenvalues: list[float] = []
        self.modes: Tensor | None = None

    @classmethod
    def deep(cls, problem: Problem, kind: TrialKind, network: nn.Module) -> "Model":
        middle = problem.at(problem.settings([0.5])[0])
        expansion = None
        if kind.corners or (kind.corners is None and not problem.parameters):
            if problem.parameters:
                raise InputError("trial.corners: a deep network cannot have them with parameters. Set it to false.")
            g = interpolant(problem, kind)
            lifting = g.lifting
            expansion = Expansion(lifting, None, corner_functions(problem, g, 4.5, 3.5))
        level = starting_level(middle)
        scale = kind.scale or (1.0 if problem.modes else solution_scale(middle, kind, level))
        return cls(
            problem, kind, network, expansion if expansion is not None and len(expansion) else None, scale, level
        )

    def trainable(self) -> list[nn.Parameter]:
        """The network's weights, the expansion's, then the unknowns."""
        modules = [module for module in (self.network, self.expansion) if module is not None]
        return [*(p for module in modules for p in module.parameters() if p.requires_grad), self.unknowns]

    def _mode(self, mode: int) -> tuple[float, Expansion | None]:
        """The scale of the network, and the expansion. That of a mode shares its functions with the model's own."""
        if self.modes is None:
            return self.scale, self.expansion
        if (expansion := self.expansion) is not None:
            expansion = Expansion(expansion.lifting, expansion.waves, expansion.corners, expansion.poles)
            expansion.coefficients = nn.Parameter(self.modes[mode, 1:].to(self.unknowns), requires_grad=False)
        return float(self.modes[mode, 0]), expansion

    def trial(self, setting: Setting, mode: int = 0) -> Trial:
        g, (scale, expansion) = interpolant(self.problem.at(setting), self.kind, self.level), self._mode(mode)
        inputs = tuple((setting[name] - low) / (high - low) for name, (low, high) in self.problem.parameters.items())
        build = DistanceTrial if isinstance(self.kind, Distance) else Trial
        return build(g, self.network, expansion, inputs, scale)

    def jet(self, points: Tensor, order: Order, setting: Setting, mode: int = 0) -> Jet:
        return Jet(bulk_jet(self.trial(setting, mode), points.to(self.unknowns), order).data.to(points))

    def pieces(self, setting: Setting) -> Partition:
        return self.problem.at(setting).cells.partition

    def unknown_values(self) -> dict[str, float]:
        return dict(zip(self.problem.unknowns, self.unknowns.tolist(), strict=True))

    def export(self) -> dict[str, Any]:
        def state(module: nn.Module | None) -> dict[str, Tensor] | None:
            return None if module is None else {k: v.detach().cpu().clone() for k, v in module.state_dict().items()}

        return {
            "network": state(self.network),
            "expansion": state(self.expansion),
            "unknowns": self.unknowns.tolist(),
            "scale": self.scale,
            "level": self.level,
            "eigenvalues": self.eigenvalues,
            "modes": self.modes,
        }

    @classmethod
    def restore(cls, problem: Problem, kind: TrialKind, network: nn.Module | None, state: dict[str, Any]) -> "Model":
        """The inverse of `export`; `network` is an untrained one of the right shape."""
        if network is not None:
            network.load_state_dict(state["network"])
        expansion = None
        if state["expansion"] is not None:
            expansion = Expansion.restore(kind.lifting(problem.polygon, tuple(problem.dirichlet)), state["expansion"])
        model = cls(problem, kind, network, expansion, state["scale"], state["level"])
        model.unknowns.data = torch.tensor(state["unknowns"], dtype=torch.float64)
        model.eigenvalues, model.modes = state["eigenvalues"], state["modes"]
        return model
