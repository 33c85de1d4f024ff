"""The loss as a function of one flat vector of weights, which is all that an optimizer sees."""

from collections.abc import Iterator
from copy import copy, deepcopy
from dataclasses import replace
from functools import cached_property
from itertools import accumulate
from typing import Any

import torch
from torch import Tensor

from tfi_cli.formula.program import of_position
from tfi_cli.geometry.samplers import CornerGauss, Sobol
from tfi_cli.jet import autograd_jet
from tfi_cli.problem.forms import Linearisation
from tfi_cli.problem.statement import Setting
from tfi_cli.progress import State
from tfi_cli.training.losses import Loss
from tfi_cli.trial.combined import CombinedField, Part, stencil
from tfi_cli.trial.fields import Chunk, FastField, Field, LiteralField, linear_part
from tfi_cli.trial.model import Model
from tfi_cli.trial.networks import MLP, Siren
from tfi_cli.trial.terms import Term

Batch = list[Tensor | None]
"""For each term, the indices of the points to use, or None for all."""
FIRST_NODES, MOST_NODES = 16, 256  # Chebyshev points on an edge; memory grows with points times nodes
CANDIDATES, POOL = 60, 8  # for each point that is added, and for each that is drawn anew
HELD_OUT = 1000  # points at most


class Objective:
    """Change `weights` in place, then call the objective: it returns the loss and fills `gradient`.

    The model's parameters become views of `weights`, and their `grad` views of `gradient`. `parts` holds the last
    value of each named term, and `unit` is the loss's natural size. `draws` counts the resamplings.
    Nothing here waits for the device.
    """

    def __init__(self, model: Model, loss: Loss, device: torch.device, dtype: torch.dtype, fast: bool = True) -> None:
        self.model, self.loss = model, loss
        self.fast = fast and type(model.network) in (MLP, Siren)  # a subclass may have changed `forward`
        self.squares = not loss.ritz
        self.viscosity, self.nodes = 0.0, FIRST_NODES
        self.pairs = loss.terms(model, self.viscosity)
        self.unit, self.draws = loss.unit(model, self.pairs[0][1]), 0
        self.host_expansion = deepcopy(model.expansion)
        model.to(device, dtype)
        parameters = model.trainable()
        self.weights = torch.cat([p.detach().flatten().to(device=device, dtype=dtype) for p in parameters])
        self.gradient = torch.zeros_like(self.weights)
        sizes = [p.numel() for p in parameters]
        for parameter, view, grad in zip(
            parameters, self.weights.split(sizes), self.gradient.split(sizes), strict=True
        ):
            parameter.data = view.view_as(parameter)
            parameter.grad = grad.view_as(parameter)
        self.unknowns, self.unknowns_gradient = self.weights.split(sizes)[-1], self.gradient.split(sizes)[-1]
        self.parts: dict[str, Tensor] = {}
        self.sizes = self.weights.new_tensor(model.sizes)
        self.added: dict[int, Tensor] = {}
        self.moved: dict[int, Tensor] = {}
        self._prepare()

    @torch.no_grad()
    def _field(self, setting: Setting, term: Term) -> Field:
        form, model, parts = term.form, self.model, []
        ends = list(accumulate((sum(map(torch.numel, own.own_weights())) for own in model.members), initial=0))
        offset = self.weights.new_zeros(len(form.fields), len(term.points))
        for field in dict.fromkeys(form.fields):
            (rate, j), own = (
                divmod(field, len(model.members)),
                [i for i, other in enumerate(form.fields) if other == field],
            )
            channels, picks = [form.channels[i] for i in own], torch.eye(len(form.fields))[:, own].to(self.weights)
            initial = model.problem.time.initial[j] if model.problem.time and not rate else None
            if initial is not None:
                offset[own] = (
                    autograd_jet(of_position(initial), term.points, form.order).data[channels].detach().to(offset)
                )
            for when, share in stencil(model.problem, setting, rate, initial is not None):
                trial = model.members[j].trial(when)
                fixed = linear_part(trial, self.host_expansion, term.points, channels, self.weights)
                part = FastField(trial, fixed, self.nodes, form.order) if self.fast else LiteralField(trial, fixed)
                parts.append(Part(part, share * picks, slice(*ends[j : j + 2])))
        return CombinedField(parts, ends[-1], offset) if model.others or model.problem.time else parts[0].field

    def _prepare(self) -> None:
        pairs = [
            (setting, (term.moved(self.moved[i]) if i in self.moved else term).extended(self.added.get(i)))
            for i, (setting, term) in enumerate(self.pairs)
        ]
        self.terms = [term.to(self.weights) for _, term in pairs]
        self.fields = [self._field(*pair) for pair in pairs]

    def points(self) -> State:
        """All that says where the loss is taken."""
        own = {name: getattr(self, name) for name in ("viscosity", "nodes", "added", "moved", "draws")}
        return own | {"seed": self.loss.seed}

    def configure(self, **changes: Any) -> None:
        """With other values for some of the keys of `points`."""
        old = self.points()
        if not (changes := {k: v for k, v in changes.items() if (bool(v) if isinstance(v, dict) else v != old[k])}):
            return
        self.loss = replace(self.loss, seed=changes.get("seed", self.loss.seed))
        vars(self).update({key: value for key, value in changes.items() if key != "seed"})
        if changes.keys() & {"viscosity", "seed"}:
            self.pairs = self.loss.terms(self.model, self.viscosity)
        self._prepare()

    def _candidates(self, count: int, generator: torch.Generator) -> Iterator[tuple[int, Tensor, Tensor]]:
        """For each term of the equation: its index, so many times its share of new points, and their residuals."""
        for i, (setting, term) in ((i, pair) for i, pair in enumerate(self.pairs) if pair[1].name == "equation"):
            loss = replace(self.loss, sampler=Sobol(count, 0), seed=int(torch.randint(2**31, (), generator=generator)))
            points = torch.tensor(loss.rule(self.model.problem.at(setting).cornered).points)
            table = term.form.table(points).to(self.weights)
            chunks = self._field(setting, replace(term, points=points)).chunks(None)
            residuals = torch.cat([term.form(c.u, self.unknowns * self.sizes, table[:, c.rows]).value for c in chunks])
            yield i, points, residuals.double().abs().nan_to_num(0, 0, 0).cpu()

    @torch.no_grad()
    def add_points(self, count: int, generator: torch.Generator) -> None:
        """Draw `count` more points for the equation, from many candidates, with odds as their squared residuals."""
        added = dict(self.added)
        for i, points, residuals in self._candidates(CANDIDATES * count, generator):
            chosen = points[torch.multinomial(residuals.square() + 1e-300, count, generator=generator)]
            added[i] = torch.cat([added.get(i, chosen[:0]), chosen])
        self.configure(added=added)

    @torch.no_grad()
    def resample(self, by_residual: bool, generator: torch.Generator) -> None:
        """As many new points: from the sampler, or with odds |residual| / its mean + 1 (Wu and others, 2023)."""
        if not by_residual:
            return self.configure(seed=int(torch.randint(2**31, (), generator=generator)), draws=self.draws + 1)
        moved = {}
        for i, points, residuals in self._candidates(POOL * len(self.pairs[0][1].points), generator):
            odds = residuals / residuals.mean().clamp(min=1e-300) + 1
            moved[i] = points[torch.multinomial(odds, len(self.pairs[0][1].points), generator=generator)]
        self.configure(moved=moved, draws=self.draws + 1)

    @torch.no_grad()
    def resolve_traces(self) -> None:
        """Add Chebyshev nodes until the network's traces are resolved to round-off."""
        noise = 500 * torch.finfo(self.weights.dtype).eps
        while self.nodes < MOST_NODES and any(field.unresolved() > noise for field in self.fields):
            self.configure(nodes=min(MOST_NODES, self.nodes + max(4, self.nodes // 4)))

    def batches(self, size: int | None, generator: torch.Generator) -> list[Batch | None]:
        """One epoch's shuffled mini-batches of about `size` interior points."""
        counts = [len(term.points) if term.name == "equation" else 0 for term in self.terms]
        number = (
            1 if size is None or not any(counts) else min(max(1, round(sum(counts) / size)), min(filter(None, counts)))
        )
        if number == 1:
            return [None]
        shuffled = [
            torch.randperm(count, generator=generator).to(self.weights.device, non_blocking=True).tensor_split(number)
            if count
            else [None] * number
            for count in counts
        ]
        return [list(batch) for batch in zip(*shuffled, strict=True)]

    def _sweep(
        self, batch: Batch | None = None, mass: bool = False
    ) -> Iterator[tuple[Term, Tensor, Linearisation, Chunk]]:
        for term, field, rows in zip(self.terms, self.fields, batch or [None] * len(self.terms), strict=True):
            if (term.name == "mass") == mass:
                for chunk in field.chunks(rows):
                    weights = term.weights[chunk.rows]
                    weights = weights if rows is None else weights * (len(term.points) / len(rows))
                    yield term, weights, self._linearised(term, chunk), chunk

    def _linearised(self, term: Term, chunk: Chunk) -> Linearisation:
        if not len(self.sizes):
            return term.form(chunk.u, self.unknowns, term.table[:, chunk.rows])
        value, slopes, by_unknowns = term.form(chunk.u, self.unknowns * self.sizes, term.table[:, chunk.rows])
        return Linearisation(value, slopes, None if by_unknowns is None else by_unknowns * self.sizes[:, None])

    def _pull(self, chunk: Chunk, form: Linearisation, cotangent: Tensor) -> None:
        chunk.pull(form.slopes * cotangent)
        if form.by_unknowns is not None:
            self.unknowns_gradient.addmv_(form.by_unknowns, cotangent)

    def _total(self, batch: Batch | None, mass: bool) -> Tensor:
        self.gradient.zero_()
        parts: dict[str, Tensor] = {}
        for term, weights, form, chunk in self._sweep(batch, mass):
            weights = weights * form.value if term.squared else weights
            share = weights @ form.value
            parts[term.name] = parts[term.name] + share if term.name in parts else share
            self._pull(chunk, form, weights + weights if term.squared else weights)
        self.parts = parts
        first, *others = parts.values()
        return sum(others, first)

    @torch.no_grad()
    def __call__(self, batch: Batch | None = None) -> Tensor:
        if not self.model.problem.modes:
            return self._total(batch, mass=False)
        mass, mass_gradient = self._total(None, mass=True), self.gradient.clone()
        quotient = self._total(None, mass=False) / mass
        self.gradient.sub_(quotient * mass_gradient).div_(mass)
        return quotient

    @cached_property
    def _auditor(self) -> "Objective":
        """The same weights, on points that are never trained on."""
        auditor, count = copy(self), len(self.pairs[0][1].points)
        sampler = Sobol(min(max(count, 200), HELD_OUT), 1e-4) if self.squares else CornerGauss(max(3001, count + 1))
        auditor.loss, auditor.added, auditor.moved = replace(self.loss, sampler=sampler, seed=2**31), {}, {}
        auditor.pairs = auditor.loss.terms(self.model, self.viscosity)
        auditor._prepare()
        return auditor

    def held_out(self) -> Tensor:
        """The loss there. It leaves `gradient` changed."""
        self._auditor.configure(viscosity=self.viscosity, nodes=self.nodes)
        if self.model.problem.modes or not self.fast:
            return self._auditor()
        with torch.no_grad():
            shares = [
                w @ (form.value**2 if term.squared else form.value) for term, w, form, _ in self._auditor._sweep()
            ]
        return torch.stack(shares).sum()

    def merit(self) -> Tensor:
        """What weights are ranked by. A network can lower an energy by dodging its quadrature points, so an energy is
        also taken on a second rule, and counts as the higher of the two plus their difference.
        """
        if self.squares:
            return self()
        own, other = self(), self.held_out()
        return torch.maximum(own, other) + (own - other).abs()

    @torch.no_grad()
    def residuals(self) -> Tensor:
        """r, with loss = r . r."""
        return torch.cat([weights.sqrt() * form.value for _, weights, form, _ in self._sweep()])

    @torch.no_grad()
    def pullback(self, vector: Tensor) -> Tensor:
        """J^T vector, where J is the Jacobian of the residuals."""
        self.gradient.zero_()
        for _, weights, form, chunk in self._sweep():
            self._pull(chunk, form, weights.sqrt() * vector[: len(weights)])
            vector = vector[len(weights) :]
        return self.gradient.clone()

    @torch.no_grad()
    def gramian(self) -> Tensor:
        """J^T J. J is built a chunk at a time, so memory does not grow with the number of points."""
        total = self.weights.new_zeros(len(self.weights), len(self.weights))
        for _, weights, form, chunk in self._sweep():
            rows = chunk.jacobian(form.slopes * weights.sqrt())
            if form.by_unknowns is not None:
                rows = torch.cat([rows, (form.by_unknowns * weights.sqrt()).T], dim=1)
            for start in range(0, len(total), 256):  # the lower triangle alone
                total[start:, start : start + 256].addmm_(rows[:, start:].T, rows[:, start : start + 256])
        return total.tril() + total.tril(-1).T
