"""A value together with its spatial derivatives."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import torch
from torch import Tensor

DERIVATIVES = (0, 1, 1, 2, 2, 2)
"""How many each channel of a jet has."""


class Order(IntEnum):
    """How many of the channels (f, f_x, f_y, lap f, f_xx, f_xy) a jet carries."""

    VALUE = 1
    GRADIENT = 3
    LAPLACIAN = 4
    HESSIAN = 6

    @classmethod
    def covering(cls, channels: list[int]) -> Order:
        return next(order for order in cls if order > max(channels, default=0))


def cross_terms(a: Tensor, b: Tensor) -> Tensor:
    """Half of what the product rule adds to the second-order channels of stacked jets a and b."""
    xx = a[1] * b[1]
    laplacian = torch.addcmul(xx, a[2], b[2])
    if len(a) == Order.LAPLACIAN:
        return laplacian[None]
    return torch.stack([laplacian, xx, (a[1] * b[2] + a[2] * b[1]) / 2])


@dataclass(frozen=True)
class Jet:
    """Functions at M points: `data` has shape (channels, ..., M). Indexing skips the channel axis."""

    data: Tensor

    @classmethod
    def affine(cls, value: Tensor, slope: Tensor, order: Order) -> Jet:
        """k affine functions, from their values (k, M) and gradients (k, 2)."""
        if order == Order.VALUE:
            return cls(value[None])
        data = value.new_zeros(order, *value.shape)
        data[0], data[1:3] = value, slope.T[..., None]
        return cls(data)

    @classmethod
    def stack(cls, jets: list[Jet]) -> Jet:
        return cls(torch.stack([jet.data for jet in jets], dim=1))

    @property
    def order(self) -> Order:
        return Order(len(self.data))

    @property
    def value(self) -> Tensor:
        return self.data[0]

    @property
    def gradient(self) -> Tensor:
        return self.data[1:3]

    @property
    def laplacian(self) -> Tensor:
        return self.data[3]

    def __getitem__(self, index: Any) -> Jet:
        return Jet(self.data[(slice(None), *(index if isinstance(index, tuple) else (index,)))])

    def __add__(self, other: Jet) -> Jet:
        return Jet(self.data + other.data)

    def __sub__(self, other: Jet) -> Jet:
        return Jet(self.data - other.data)

    def __mul__(self, other: Jet | Tensor | float) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.data * other)
        data = self.data * other.value
        if len(data) > 1:
            data[1:].addcmul_(other.data[1:], self.value)
        if len(data) > 3:
            data[3:].add_(cross_terms(self.data, other.data), alpha=2)
        return Jet(data)

    def shifted(self, constant: Tensor | float) -> Jet:
        return Jet(torch.cat([(self.value + constant)[None], self.data[1:]]))

    def sum(self) -> Jet:
        """Sum over the first axis after the channels."""
        return Jet(self.data.sum(1))

    def chain(self, *derivatives: Tensor) -> Jet:
        """f(self), from f, f' and f'' at `self.value`, as far as the order needs them."""
        if len(self.data) == 1:
            return Jet(derivatives[0][None])
        data = self.data * derivatives[1]
        data[0] = derivatives[0]
        if len(data) > 3:
            data[3:].addcmul_(cross_terms(self.data, self.data), derivatives[2])
        return Jet(data)

    def reciprocal(self) -> Jet:
        inverse = 1 / self.value
        if len(self.data) == 1:
            return Jet(inverse[None])
        return self.chain(inverse, -(inverse**2), 2 * inverse**3)


def _differentiate(values: Tensor, inputs: Tensor) -> Tensor:
    if not values.requires_grad:
        return torch.zeros_like(inputs)
    return torch.autograd.grad(values.sum(), inputs, create_graph=True, materialize_grads=True)[0]


def autograd_jet(function: Callable[[Tensor], Tensor], points: Tensor, order: Order) -> Jet:
    """The jet of a pointwise function (M, 2) -> (M,), by nested autograd."""
    if order == Order.VALUE:
        return Jet(function(points)[None])
    with torch.inference_mode(False), torch.enable_grad():  # the second alone would leave every derivative 0
        points = points.detach().clone().requires_grad_()
        value = function(points)
        channels = [value, *_differentiate(value, points).T]
        if order > Order.GRADIENT:
            xx, xy = _differentiate(channels[1], points).T
            channels += [xx + _differentiate(channels[2], points)[:, 1], xx, xy]
    return Jet(torch.stack(channels[:order]))


def autograd_derivatives(function: Callable[[Tensor], Tensor], t: Tensor, order: Order) -> list[Tensor]:
    """f, f' and f'' of an elementwise function of one variable, as far as the order needs them."""
    if order == Order.VALUE:
        return [function(t)]
    with torch.inference_mode(False), torch.enable_grad():
        t = t.detach().clone().requires_grad_()
        derivatives = [function(t)]
        for _ in range(1 if order == Order.GRADIENT else 2):
            derivatives.append(_differentiate(derivatives[-1], t))
    return [derivative.detach() for derivative in derivatives]
