"""Every Python name that version 0.1.0 documented, or stored in a config, goes on resolving. Only add to the lists."""

import re
from pkgutil import resolve_name

import pytest
from catalogue import TESTS

import tfi_cli
from tfi_cli.config.targets import locate

EXPORTED = ["InputError", "IntervalTrial", "MLP", "Solution", "SolveError", "load", "solve", "trial_function"]
STORED = [
    *(f"geometry.samplers.{name}" for name in ["Grid", "MappedGrid", "Delaunay", "Random", "Sobol"]),
    *(f"geometry.samplers.{name}" for name in ["Quadrature", "CornerGauss"]),
    *(f"trial.functions.{name}" for name in ["Transfinite", "Coons", "Distance", "Soft"]),
    "trial.networks.MLP",
    "trial.networks.Siren",
    "trial.waves.Wide",
    "training.adam.Adam",
    "training.lbfgs.LBFGS",
    "training.levenberg.GaussNewton",
    "training.phase.in_order",
    "training.sizes.LeastSquares",
]
DOCUMENTED = ["Solution.gradient", "geometry.polygon.Polygon.contains", "training.phase.Epoch", "training.phase.Phase"]


@pytest.mark.parametrize("name", EXPORTED + DOCUMENTED)
def test_a_documented_name_resolves(name):
    assert callable(resolve_name(f"tfi_cli.{name}"))
    assert name in tfi_cli.__all__ + DOCUMENTED


@pytest.mark.parametrize("name", STORED)
def test_a_stored_name_resolves_without_trust(name):
    assert callable(locate({"_target_": f"tfi_cli.{name}"}, "network", trusted=False))


def test_the_names_in_the_docs_and_configs_of_today_resolve():
    patterns = ["README.md", "docs/*.md", "conf/**/*.yaml", "experiments/*.yaml", "tests/fixtures/**/config.yaml"]
    text = "\n".join(path.read_text(encoding="utf-8") for pattern in patterns for path in TESTS.parent.glob(pattern))
    names = set(re.findall(r"\btfi_cli(?:\.\w+)+", text))
    assert len(names) > len(STORED)
    for name in names:
        resolve_name(name)
