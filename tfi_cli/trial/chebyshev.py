"""Chebyshev series on [0, 1], which stand in for a function's trace on an edge."""

from functools import cache

import numpy as np
import torch
from torch import Tensor


def nodes(count: int) -> Tensor:
    """The Chebyshev-Lobatto points, ascending."""
    return torch.linspace(0, torch.pi / 2, count, dtype=torch.float64).sin() ** 2


@cache
def transform(count: int) -> np.ndarray:
    """The matrix from values at the nodes to coefficients."""
    k = np.arange(count)
    angles = np.outer(k, k[::-1]) % (2 * (count - 1))  # reduced in integers, which keeps the cosines exact
    halves = np.where((k == 0) | (k == count - 1), 0.5, 1)
    return np.cos(np.pi * angles / (count - 1)) * np.outer(halves, halves) * 2 / (count - 1)


@cache
def derivative(count: int) -> np.ndarray:
    """The matrix from coefficients to those of the derivative."""
    j, k = np.indices((count, count))
    return np.where((k > j) & ((k - j) % 2 == 1), np.where(j == 0, 2.0, 4.0) * k, 0.0)


@cache
def from_curvature(count: int) -> np.ndarray:
    """The matrix from f(0), f(1) and f'' at the nodes to the count + 2 coefficients of f.

    Differentiating interpolated values twice would magnify their rounding count^4 times; integrating does not.
    """
    bent = np.polynomial.chebyshev.chebint(transform(count), m=2, scl=0.5)
    bent[0] = -bent[2::2].sum(axis=0)
    bent[1] = -bent[3::2].sum(axis=0)
    straight = np.zeros((count + 2, 2))
    straight[:2] = [[0.5, 0.5], [-0.5, 0.5]]
    return np.hstack([straight, bent])


def polynomials(t: Tensor, count: int) -> Tensor:
    """T_0 ... T_{count-1} at t, shape (count, ...), by T_{k+j} = 2 T_k T_j - T_{k-j}."""
    values = torch.stack([torch.ones_like(t), 2 * t - 1])
    while len(values) < count:
        k = len(values) - 1
        new = min(k, count - len(values))
        values = torch.cat(
            [values, torch.addcmul(-values[k - new : k].flip(0), values[1 : new + 1], values[k], value=2)]
        )
    return values[:count]
