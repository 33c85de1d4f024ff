"""Interpolation between Chebyshev values of a problem's parameters."""

from itertools import product
from math import prod

import torch

from tfi_cli.geometry.polygon import like
from tfi_cli.problem.statement import Problem, Setting
from tfi_cli.trial import chebyshev


def node_settings(problem: Problem, counts: list[int]) -> list[Setting]:
    """The tensor grid with `counts` Chebyshev points for the parameters. Grids of 2^k + 1 points are nested."""
    axes = [
        [low + (high - low) * round(t, 15) for t in chebyshev.nodes(count).tolist()]
        for (low, high), count in zip(problem.parameters.values(), counts, strict=True)
    ]
    return [dict(zip(problem.parameters, values, strict=True)) for values in product(*axes)]


def lagrange(problem: Problem, counts: list[int], setting: Setting) -> list[float]:
    """The share of each of those settings in this one."""
    axes = []
    for (name, (low, high)), count in zip(problem.parameters.items(), counts, strict=True):
        t = torch.tensor((setting[name] - low) / (high - low), dtype=torch.float64)
        axes.append((chebyshev.polynomials(t, count) @ like(chebyshev.transform(count), t)).tolist())
    return [prod(factors) for factors in product(*axes)]
