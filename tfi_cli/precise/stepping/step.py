"""One step in time, on the present pieces.

All stages share one real factorisation, whose corrections are mixed among them and accelerated by Anderson's
method. The same iteration follows what is not linear, so the factors need only be about right.
"""

from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tfi_cli.jet import Order
from tfi_cli.precise.pieces.operator import Operator
from tfi_cli.precise.pieces.patchwork import Patchwork
from tfi_cli.precise.pieces.piece import Piece
from tfi_cli.precise.pieces.rows import Rows
from tfi_cli.precise.refining.growth import Round
from tfi_cli.precise.solution import Pieces
from tfi_cli.precise.solving.forward import judged
from tfi_cli.precise.solving.newton import Forward
from tfi_cli.precise.stepping.radau import Radau
from tfi_cli.precise.stepping.trail import Trail

SLACK = 0.35  # how far the slopes may be from those of a factor
MOST_ITERATIONS, PATIENCE = 40, 8  # in all, and without halving the correction
ROUGHLY = 1e-3  # a correction that may be the rounding of pieces that are far too coarse
WATCHED = 40  # about how many points of a piece steer the acceleration


class Step(NamedTuple):
    """The `stages` as columns, and the `end` as the columns u, u_t and u_tt. For each field: its `peaks`, the `tails`
    that the series in time leaves out, and the `jumps` between that series and the start.

    The `polished` weights solve the last stage once more, and so have no error from the iteration.
    """

    stages: Pieces
    end: Trail
    polished: list[Tensor]
    operator: Operator
    peaks: np.ndarray
    tails: np.ndarray
    jumps: np.ndarray
    miss: float  # the last correction


class _Anderson:
    """Of all trials so far, the mixture whose `watched` misses cancel best, and that mixture of their corrections."""

    def __init__(self) -> None:
        self.pairs: list[Tensor] = []
        self.misses: list[np.ndarray] = []

    def __call__(self, trial: Tensor, correction: Tensor, watched: Tensor) -> Tensor:
        self.pairs.append(torch.stack([trial, correction]))
        self.misses.append(watched.flatten().numpy())
        changes = np.diff(self.misses, axis=0).T
        norms = np.linalg.norm(changes, axis=0).clip(1e-300)
        shares = np.linalg.lstsq(changes / norms, self.misses[-1], rcond=1e-10)[0] / norms
        return torch.tensordot(torch.from_numpy(np.diff([0.0, *shares, 1.0])), torch.stack(self.pairs), 1)


def _stacked(jets: Tensor, order: Order) -> Tensor:
    """From (fields, fewer channels, K, P), with 0 for the others."""
    return torch.nn.functional.pad(jets, (0, 0, 0, 0, 0, order - jets.shape[1])).flatten(0, 1)


@dataclass
class _Collocation:
    """Beside the weights, a problem of second order iterates on the velocities (fields, stages, P) of each piece."""

    work: Patchwork
    scheme: Radau
    start: Trail
    time: float
    length: float

    def __post_init__(self) -> None:
        self.staging, self.pieces = self.start.staging, self.work.pieces
        self.times = torch.from_numpy(self.time + self.length * self.scheme.nodes)
        self.slopes = torch.from_numpy(self.scheme.slopes / self.length)
        self.shift, middle = self.scheme.shift / self.length, self.time + self.length / 2
        self.numbers = self.work.numbers = self.staging.numbers(middle, middle, self.shift)
        self.origins = [self.start.on(piece.rows, Order.VALUE)[:, 0] for piece in self.pieces]

    def rates(self, i: int, values: Tensor) -> Tensor:
        return self.slopes @ (values - self.origins[i][:, :1])

    def numbers_of(self, i: int, values: Tensor, velocities: Tensor | None) -> Tensor:
        derivatives = [values, rates := self.rates(i, values)]
        if self.staging.order == 2:
            velocities = rates if velocities is None else velocities
            derivatives.append(self.slopes @ (velocities - self.origins[i][:, 1:2]) + self.shift * (rates - velocities))
        return self.staging.numbers_by_row(self.numbers, self.times, derivatives)

    def factorised(self, guesses: list[Tensor]) -> Operator:
        """About the guess for the middle stage."""
        stage, order, jets, mixes = len(self.times) // 2, self.work.equations.order, [], []
        for i, (piece, guess) in enumerate(zip(self.pieces, guesses, strict=True)):
            jets.append(_stacked(guess, order)[:, stage])
            mixes.append(piece.rows.linearise(jets[-1], self.numbers_of(i, guess[:, 0], None)[:, stage]).mix)
        return self.work.operator(jets, mixes, SLACK)

    def solved(self, operator: Operator, jets: list[Tensor], velocities: list[Tensor] | None) -> list[Tensor]:
        loads = []
        for i, (piece, factor, own) in enumerate(zip(self.pieces, operator.factors, jets, strict=True)):
            whole = _stacked(own, self.work.equations.order)
            numbers = self.numbers_of(i, own[:, 0], velocities[i] if velocities else None)
            loads.append(((factor.mix[:, None] * whole).sum(0) - piece.rows.residuals(whole, numbers)).T)
        return operator.solve(loads)

    def jets(self, piece: Piece, weights: Tensor, order: Order | None = None, rows: slice = slice(None)) -> Tensor:
        """(fields, channels, stages, P)."""
        table, columns = (
            piece.table(self.staging.live)[: order or self.staging.live, :, rows],
            weights.split(len(piece.basis)),
        )
        found = torch.stack([torch.cat(columns, dim=1).T @ channel for channel in table])
        return found.view(len(table), len(columns), len(self.times), -1).transpose(0, 1)

    def corrections(
        self, operator: Operator, weights: list[Tensor], jets: list[Tensor], velocities: list[Tensor] | None
    ) -> tuple[Tensor, Tensor]:
        """Of the weights and then the velocities, with a column for each stage; and their values at some points."""
        changes = [new - old for new, old in zip(self.solved(operator, jets, velocities), weights, strict=True)]
        gains, watched = [], []
        for i, (piece, change) in enumerate(zip(self.pieces, changes, strict=True)):
            some = slice(0, piece.rows.insides[0].stop, piece.rows.insides[0].stop // WATCHED | 1)
            watched.append(self.jets(piece, change, Order.VALUE, some)[:, 0])
            if velocities is not None:
                gain = (
                    self.shift * self.jets(piece, change, Order.VALUE)[:, 0]
                    + self.rates(i, jets[i][:, 0])
                    - velocities[i]
                )
                gains.append(gain.mT.flatten(0, 1))
                watched.append(gain[..., some] / self.shift)
        return torch.cat([*changes, *gains]), torch.cat(watched, dim=2)

    def iterate(
        self, operator: Operator, weights: list[Tensor], sizes: np.ndarray, accuracy: float
    ) -> tuple[list[Tensor], float]:
        """Until the last correction, which comes with the weights, is below `accuracy` or falls no further.

        It is relative to the larger of `sizes` and the solution's own.
        """
        mixer, misses, jets = _Anderson(), [], list(map(self.jets, self.pieces, weights))
        rates = [self.rates(i, own[:, 0]).mT for i, own in enumerate(jets) if self.staging.order == 2]
        units = torch.stack([torch.tensor(sizes), *(own[:, 0].abs().amax(dim=(1, 2)) for own in jets)]).amax(0)
        parts = [*weights, *(own.flatten(0, 1) for own in rates)]
        trial, lengths, count = torch.cat(parts), list(map(len, parts)), len(weights)
        for _ in range(MOST_ITERATIONS):
            velocities = [own.view(len(units), -1, len(self.times)).mT for own in parts[count:]] or None
            correction, watched = self.corrections(operator, parts[:count], jets, velocities)
            misses.append(float((watched := watched / units[:, None, None]).abs().max()))
            patience = PATIENCE // 2 if misses[-1] < 1e-3 * misses[0] else PATIENCE
            if not misses[-1] < 1e3 or min(misses[-patience:]) > min(misses[:-patience], default=inf) / 2:
                break
            trial, correction = mixer(trial, correction, watched)
            parts = list((trial := trial + correction @ torch.from_numpy(self.scheme.cayley.T)).split(lengths))
            if misses[-1] <= accuracy:
                break
            jets = list(map(self.jets, self.pieces, parts[:count]))
        return parts[:count], misses[-1]

    def step(self, operator: Operator, weights: list[Tensor], miss: float) -> Step:
        inner = [piece.rows.insides[0] for piece in self.pieces]
        values = torch.cat(
            [self.jets(p, w, Order.VALUE)[:, 0, :, own] for p, w, own in zip(self.pieces, weights, inner, strict=True)],
            dim=2,
        ).numpy()
        origins = torch.cat([origin[:, 0, own] for origin, own in zip(self.origins, inner, strict=True)], dim=1).numpy()
        jumps = np.abs(self.scheme.shares(np.zeros(1))[:, 0] @ values - origins).max(axis=1)
        series = np.abs(self.scheme.series @ values).max(axis=2)
        decay = np.sqrt(series[:, -2:].sum(axis=1) / series[:, -4:-2].sum(axis=1).clip(1e-300)).clip(0, 1)
        tails = 2 * np.maximum(series[:, -1] * decay, series[:, -2] * decay**2)
        slopes = self.slopes.numpy()
        ends = np.stack([np.eye(len(slopes))[-1], slopes[-1], (slopes @ slopes)[-1]], axis=1)
        before = np.array([[0, -slopes[-1].sum(), -(slopes @ slopes)[-1].sum()], [0, 0, -slopes[-1].sum()]])
        kept = self.staging.order + 1
        stages = Pieces.of(self.work, weights)
        end = Trail.of(self.staging, stages).mixed(ends[:, :kept]) + self.start.mixed(before[:, :kept])
        polished = [own[:, -1:] for own in self.solved(operator, list(map(self.jets, self.pieces, weights)), None)]
        return Step(stages, end, polished, operator, np.abs(values).max(axis=(1, 2)), tails, jumps, miss)


def take_step(
    work: Patchwork,
    scheme: Radau,
    start: Trail,
    guess: Trail,
    span: tuple[float, float],
    sizes: np.ndarray,
    accuracy: float,
) -> Step | None:
    """From u and u_t at the `start`, and a `guess` for each stage. None if the iteration fails."""
    own = _Collocation(work, scheme, start, span[0], span[1] - span[0])
    guesses = [guess.on(piece.rows, start.staging.live) for piece in work.pieces]
    operator = own.factorised(guesses)
    weights, miss = own.iterate(operator, own.solved(operator, guesses, None), sizes, accuracy)
    return own.step(operator, weights, miss) if miss < ROUGHLY else None


def judge_in_space(work: Patchwork, step: Step, span: tuple[float, float], lasting: float) -> Round:
    """The last stage, as if its residuals had acted for so long."""
    staging, end = step.end.staging, torch.tensor([span[1]], dtype=torch.float64)
    shift, work.numbers = float(work.numbers[2]), staging.numbers(span[1], sum(span) / 2, 1 / lasting)

    def numbers(rows: Rows, jets: Tensor) -> Tensor:
        (before, *rates), values = step.end.on(rows, Order.VALUE)[:, 0].split(1, dim=1), jets[:: work.equations.order]
        rates = [rate + shift**order * (values - before) for order, rate in enumerate(rates, 1)]
        return staging.numbers_by_row(work.numbers, end, [values, *rates])

    for piece in work.pieces:
        piece.forget_scales()
    return judged(work, Forward(step.polished, step.operator), numbers)
