"""Problems, polygons and small recipes that the tests share."""

from pathlib import Path

import numpy as np
import torch
from hypothesis import strategies

from tfi_cli.config.compose import Composer
from tfi_cli.geometry.polygon import Polygon
from tfi_cli.geometry.samplers import Random, sample
from tfi_cli.job.plan import Plan

TESTS = Path(__file__).parent
SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]
PENTAGON = [[0, 0], [1, 0], [1, 0.5], [0.5, 1], [0, 0.5]]
L_SHAPE = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]
seeds = strategies.integers(0, 2**31)


def random_polygon(seed, most=10, least=3):
    """Vertices on an ellipse, no two very close, in either orientation."""
    rng = np.random.default_rng(seed)
    gaps = 0.3 + rng.random(rng.integers(least, most + 1))
    angles = rng.choice([-1, 1]) * 2 * np.pi * np.cumsum(gaps) / gaps.sum()
    stretch = np.array([[1, rng.uniform(-0.5, 0.5)], [0, rng.uniform(0.4, 1)]])
    return Polygon(np.stack([np.cos(angles), np.sin(angles)], axis=1) @ stretch + rng.uniform(-1, 1, 2))


polygons = seeds.map(random_polygon)


def inside(polygon, count=30):
    return torch.tensor(sample(Random(count, 1e-3), polygon, 0).points)


def on_edge(polygon, edge, count=9):
    return polygon.along(edge, torch.linspace(0, 1, count, dtype=torch.float64))


def problem(vertices=SQUARE, boundary=0, equation="-lap(u) = 1", **keys):
    section = {"edges": boundary} if isinstance(boundary, list) else {"value": boundary}
    pde = keys.pop("pde", {}) | ({"equation": equation} if equation else {})
    return {"geometry": {"vertices": np.asarray(vertices).tolist()}, "boundary": section, "pde": pde, **keys}


def rectangle(left, bottom, right, top, **constants):
    return {"rectangle": [[left, bottom], [right, top]]} | ({"constants": constants} if constants else {})


def shaped(geometry, boundary=0, equation="-lap(u) = 1", **keys):
    """With a whole geometry section and, if `boundary` is a dict, a whole boundary section."""
    sections = {"geometry": geometry} | ({"boundary": boundary} if isinstance(boundary, dict) else {})
    return problem(SQUARE, boundary, equation, **keys) | sections


def plan(config, **keywords):
    options = [f"{key}={keywords.pop(key)}" for key in list(keywords) if isinstance(keywords[key], str)]
    return Plan.of(Composer(experiment=config, keywords=keywords).compose(options))


def epochs(adam, lbfgs):
    return {"adam": {"epochs": adam}, "lbfgs": {"epochs": lbfgs}}


def write_table(path, header, rows):
    np.savetxt(path, rows, "%.17g", ",", header=header, comments="")
    return str(path)
