"""The functions on one piece: a constant, pairs of sine units, and powers of the distance from vertices."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import torch
from torch import Tensor

from tfi_cli.jet import Jet, Order
from tfi_cli.trial.corners import holomorphic_jet

HAIR = 1e-16  # derivatives at a vertex are taken this far from it, in sizes of the piece
POINTS_AT_ONCE = 1024  # whose sines stay in the cache


@lru_cache(maxsize=64)
def sunflower(units: int, radius: float, seed: int) -> np.ndarray:
    """Wave vectors (units / 2, 2) that fill half a disc, somewhat more densely at its rim. The seed turns them."""
    j = np.arange(1, units // 2 + 1)
    angles = np.pi * ((5**0.5 - 1) / 2 * j + np.random.default_rng(seed).random())
    return radius * (j / len(j))[:, None] ** 0.4 * np.stack([np.cos(angles), np.sin(angles)], axis=1)


@dataclass(frozen=True, eq=False)
class Powers:
    """Re and Im of f_p(w) conj(w)^n, with w = frame . (x - origin) positive in the middle of the piece.

    f_p = (w^p - w^k) / (p - k), with k the integer nearest p. It differs from w^p by a polynomial, stays well
    conditioned as p nears k, and becomes w^k log w there. A plain f_p is w^p.

    `origins` has rows (x, y, Re frame, Im frame), and `terms` rows (origin, p, n, whether Re is used, plain).
    """

    origins: Tensor
    terms: Tensor

    def __len__(self) -> int:
        return 2 * len(self.terms)

    @cached_property
    def _distinct(self) -> tuple[Tensor, Tensor, Tensor]:
        """The vertex and the p of each f_p, and the f_p of each term."""
        pairs, which = np.unique(self.terms[:, :2].numpy(), axis=0, return_inverse=True)
        return torch.tensor(pairs[:, 0]).long(), torch.tensor(pairs[:, 1:]), torch.tensor(which.ravel())

    @cached_property
    def _gaps(self) -> tuple[Tensor, Tensor, Tensor]:
        """The same for p - k, which most f_p of a vertex share with others."""
        vertex, p, _ = self._distinct
        gaps = torch.where(p == p.round(), 1e-20, p - p.round())
        keys = np.column_stack([vertex, gaps.numpy().round(13)])
        _, first, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return vertex[first], gaps[first], torch.tensor(which.ravel())

    def _derivatives(self, w: Tensor, order: Order) -> list[Tensor]:
        (vertex, p, which), (owner, gap, shared) = self._distinct, self._gaps
        k, apex = p.round(), w == 0
        w = torch.where(apex, HAIR, w)
        x, y = torch.view_as_real(w).movedim(2, 0).contiguous()
        squares = x * x + y * y
        inverse = torch.complex(x / squares, -y / squares)
        # (w^gap - 1) / gap without cancellation, in real arithmetic, which torch vectorises.
        grown, half = torch.expm1(gap / 2 * squares.log()[owner]), gap / 2 * torch.atan2(y, x)[owner]
        swing = 2 * (1 + grown) * (sine := half.sin())
        quotient = torch.complex((grown - swing * sine) / gap, swing * half.cos() / gap)[shared]
        ladder, lowest = [torch.ones_like(w)], min(int(k.min()), 0)
        for _ in range(int(k.max())):
            ladder.append(ladder[-1] * w)
        for _ in range(-lowest):
            ladder.insert(0, ladder[0] * inverse)
        power, gap = torch.stack(ladder)[k[:, 0].long() - lowest, vertex], gap[shared]
        f = power * quotient
        if len(plain := which[self.terms[:, 4] > 0]):
            f[plain], power[plain] = power[plain] + gap[plain] * f[plain], 0
        derivatives = [f]
        if order > Order.VALUE:
            inverse = inverse[vertex]
            derivatives.append((p * f + power) * inverse)
        if order > Order.GRADIENT:
            derivatives.append((p * (p - 1) * f + (p + k - 1) * power) * inverse * inverse)
        if apex.any():
            derivatives[0] = torch.where(apex[vertex], torch.where((k == 0) & (p > 0), -1 / gap, 0), f)
        return derivatives

    def jets(self, points: Tensor, order: Order, slips: Tensor) -> Tensor:
        """Complex, (channels, terms, M)."""
        frames, offsets = (
            torch.complex(self.origins[:, 2:4], self.origins[:, 4:]),
            points - self.origins[:, None, :2] + slips,
        )
        w = frames[:, :1] * offsets[..., 0] + frames[:, 1:] * offsets[..., 1]
        (vertex, _, which), n = self._distinct, self.terms[:, 2].long()
        jets = holomorphic_jet(self._derivatives(w, order), frames[vertex], order)[:, which]
        if (products := n > 0).any():
            monomials = [conjugate := Jet.affine(w.conj(), frames.conj(), order)]
            for _ in range(int(n.max()) - 1):
                monomials.append(monomials[-1] * conjugate)
            factors = Jet.stack(monomials)[n[products] - 1, vertex[which][products]]
            jets[:, products] = (Jet(jets[:, products]) * factors).data
        return jets


@dataclass(frozen=True, eq=False)
class Basis:
    """1, then the cosine and then the sine of `waves` (J, 2) . (x - `centre`), then the `powers`.

    Since x = sum_i lambda_i vertex_i, the units are a layer on the piece's Wachspress coordinates.
    """

    centre: Tensor
    waves: Tensor
    powers: Powers
    used: Tensor | None = None  # (fields, len): which functions each field of a system has

    def __len__(self) -> int:
        return 1 + 2 * len(self.waves) + len(self.powers)

    @cached_property
    def _factors(self) -> tuple[Tensor, Tensor]:
        """In each channel of a unit, what multiplies it, and what the unit a quarter turn on: (channels, J) each."""
        a, b = self.waves.T
        zero = torch.zeros_like(a)
        even = torch.stack([zero + 1, zero, zero, -a * a - b * b, -a * a, -a * b])
        return even, torch.stack([zero, a, b, zero, zero, zero])

    def columns(self, points: Tensor, mix: Tensor, slips: Tensor | None = None, fields: int = 1) -> Tensor:
        """The combination `mix` (fields x channels, M) of the channels of every function, for each field in turn, at
        points + slips: (fields x len, M).
        """
        slips, order, parts = 0 * points if slips is None else slips, Order(len(mix) // fields), []
        angles = self.waves @ (points - self.centre + slips).T
        cosine, sine = angles.cos(), angles.sin_()
        jets = torch.view_as_real(self.powers.jets(points, order, slips)) if len(self.powers) else None
        for own in mix.split(order):
            even, odd = (factor[:order].T @ own for factor in self._factors)
            parts += [own[:1], (even * cosine).addcmul_(odd, sine, value=-1), (even * sine).addcmul_(odd, cosine)]
            if jets is not None:
                mixed = (jets * own[:, None, :, None]).sum(0)
                parts += [mixed[..., 0] * self.powers.terms[:, 3:4], mixed[..., 1]]
        return torch.cat(parts)

    def jets(self, points: Tensor, order: Order, weights: Tensor, slips: Tensor | None = None) -> Tensor:
        """K combinations `weights` (fields x len, K) of the functions: (fields x channels, K, M)."""
        if (fields := len(weights) // len(self)) > 1:
            side_by_side = self.jets(points, order, torch.cat(weights.split(len(self)), dim=1), slips)
            return torch.cat(side_by_side.chunk(fields, dim=1))
        count, (even, odd) = len(self.waves), (factor[:order, None] for factor in self._factors)
        a, b, real, imaginary = weights[1:].T.split([count, count, *[len(self.powers.terms)] * 2], dim=1)
        of_cosine, of_sine = (even * a + odd * b).flatten(0, 1), (even * b - odd * a).flatten(0, 1)
        of_powers = torch.cat([real * self.powers.terms[:, 3], imaginary])
        blocks = []
        for block, slip in torch.stack([points, 0 * points if slips is None else slips]).split(POINTS_AT_ONCE, dim=1):
            angles = self.waves @ (block - self.centre + slip).T
            jets = torch.addmm(of_cosine @ angles.cos(), of_sine, angles.sin_()).view(order, -1, len(block))
            if len(self.powers):
                # In real numbers, since torch's complex product crashes beside another library's BLAS.
                mixed = (of_powers @ torch.view_as_real(self.powers.jets(block, order, slip)).flatten(2)).view(
                    order, 2, -1, len(block), 2
                )
                jets += mixed[:, 0, ..., 0] + mixed[:, 1, ..., 1]
            jets[0] += weights[0, :, None]
            blocks.append(jets)
        return torch.cat(blocks, dim=2)
