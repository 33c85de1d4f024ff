"""The loss as a function of one flat vector of weights, which is all that an optimizer sees."""

from collections.abc import Iterator
from copy import copy, deepcopy
from dataclasses import replace
from functools import cached_property

import torch
from torch import Tensor

from tfi_cli.geometry.samplers import CornerGauss, Sobol, sample
from tfi_cli.problem.forms import Linearisation
from tfi_cli.training.losses import Loss
from tfi_cli.trial.fields import Chunk, FastField, Field, LiteralField, linear_part
from tfi_cli.trial.functions import Trial
from tfi_cli.trial.model import Model
from tfi_cli.trial.networks import MLP, Siren
from tfi_cli.trial.terms import Term

Batch = list[Tensor | None]
"""For each term, the indices of the points to use, or None for all."""
FIRST_NODES, MOST_NODES = 16, 256
CANDIDATES = 60  # for each point that is added


class Objective:
    """Change `weights` in place, then call the objective: it returns the loss and fills `gradient`.

    The model's parameters become views of `weights`, and their `grad` views of `gradient`. `parts` holds the last
    value of each named term. Nothing here waits for the device.
    """

    def __init__(self, model: Model, loss: Loss, device: torch.device, dtype: torch.dtype, fast: bool = True) -> None:
        self.model, self.loss = model, loss
        self.fast = fast and type(model.network) in (MLP, Siren)  # a subclass may have changed `forward`
        self.squares = not loss.ritz
        self.viscosity, self.nodes = 0.0, FIRST_NODES
        self.pairs = loss.terms(model, self.viscosity)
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
        self.added: dict[int, Tensor] = {}
        self._prepare()

    @torch.no_grad()
    def _field(self, trial: Trial, term: Term) -> Field:
        fixed = linear_part(trial, self.host_expansion, term.points, term.form.channels, self.weights)
        return FastField(trial, fixed, self.nodes) if self.fast else LiteralField(trial, fixed)

    def _prepare(self) -> None:
        pairs = [(trial, term.extended(self.added.get(i))) for i, (trial, term) in enumerate(self.pairs)]
        self.terms = [term.to(self.weights) for _, term in pairs]
        self.fields = [self._field(*pair) for pair in pairs]

    def configure(self, viscosity: float, nodes: int, added: dict[int, Tensor] | None = None) -> None:
        """`added` holds further points for some of the terms."""
        if (viscosity, nodes) != (self.viscosity, self.nodes) or added:
            if viscosity != self.viscosity:
                self.pairs = self.loss.terms(self.model, viscosity)
            self.viscosity, self.nodes, self.added = viscosity, nodes, added or self.added
            self._prepare()

    @torch.no_grad()
    def add_points(self, count: int, generator: torch.Generator) -> None:
        """Draw `count` more points for the equation, from many candidates, with odds as their squared residuals."""
        added = dict(self.added)
        for i, (trial, term) in enumerate(self.pairs):
            if term.name == "equation":
                seed = int(torch.randint(2**31, (), generator=generator))
                candidates = torch.tensor(sample(Sobol(CANDIDATES * count, 0), trial.polygon, seed).points)
                table = term.form.table(candidates).to(self.weights)
                chunks = self._field(trial, replace(term, points=candidates)).chunks(None)
                residuals = torch.cat([term.form(c.u, self.unknowns, table[:, c.rows]).value for c in chunks])
                odds = residuals.double().square().nan_to_num(0, 0, 0).cpu() + 1e-300
                chosen = candidates[torch.multinomial(odds, count, generator=generator)]
                added[i] = torch.cat([added.get(i, chosen[:0]), chosen])
        self.configure(self.viscosity, self.nodes, added)

    @torch.no_grad()
    def resolve_traces(self) -> None:
        """Add Chebyshev nodes until the network's traces are resolved to round-off."""
        noise = 500 * torch.finfo(self.weights.dtype).eps
        while self.nodes < MOST_NODES and any(isinstance(f, FastField) and f.unresolved() > noise for f in self.fields):
            self.configure(self.viscosity, min(MOST_NODES, self.nodes + max(4, self.nodes // 4)))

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
                    yield term, weights, term.form(chunk.u, self.unknowns, term.table[:, chunk.rows]), chunk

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
        """The same weights, on another quadrature rule."""
        auditor = copy(self)
        auditor.loss = replace(self.loss, sampler=CornerGauss(max(3001, len(self.terms[0].points) + 1)))
        auditor.pairs = auditor.loss.terms(self.model, self.viscosity)
        auditor._prepare()
        return auditor

    def merit(self) -> Tensor:
        """What weights are ranked by. A network can lower an energy by dodging its quadrature points, so an energy is
        also taken on a second rule, and counts as the higher of the two plus their difference.
        """
        if self.squares:
            return self()
        self._auditor.configure(self.viscosity, self.nodes)
        own, other = self(), self._auditor()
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
