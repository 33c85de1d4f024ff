"""Try combinations of features on a manufactured solution, and write the table of pairs in docs/problems.md.

With k = 1 left of x = 0.4 and k = 5 or 1 right of it, PHI and its flux are continuous, and div(k grad(PHI)) is
POTENTIAL times PHI. Every problem has a multiple of PHI as its solution, or as its lowest mode.
"""

import argparse
import tempfile
from collections.abc import Collection
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.publish import publish, table
from tfi_cli import InputError, solve
from tfi_cli.config.compose import Composer
from tfi_cli.job.plan import Plan

FEATURES = ["nonconvex", "curves", "materials", "fields", "time", "parameters", "unknowns", "modes", "deep"]
POINTS = np.array([[0.1, 0.2], [0.38, 0.7], [0.6, 0.45], [0.85, 0.1]])
PHI, POTENTIAL = "exp(x*(0.4 - x)/(2*k) - (y - 0.5)^2)", "(0.2 - x)^2/k - 1 + k*((1 - 2*y)^2 - 2)"
SETTING = {"t": 0.4, "p": 1.3}
SMALL = {"network": {"width": 8, "depth": 1}, "sampler": {"points": 120}}


def _setting(features: Collection[str]) -> dict[str, float]:
    return {name: SETTING[name] for name, feature in [("t", "time"), ("p", "parameters")] if feature in features}


def _truth(features: Collection[str]) -> np.ndarray:
    """The first field at the POINTS."""
    (x, y), own = POINTS.T, {"t": 0, "p": 1} | _setting(features)
    k = np.where(x < 0.4, 1, 5 if "materials" in features else 1)
    return (1 + own["t"] ** 2) / own["p"] * np.exp(x * (0.4 - x) / (2 * k) - (y - 0.5) ** 2)


def _geometry(features: Collection[str]) -> dict[str, Any]:
    found: dict[str, Any] = {"vertices": [[0, 0], [1, 0], [1, 1], *[[0.7, 0.9]] * ("nonconvex" in features), [0, 1]]}
    if "curves" in features:
        found["curves"] = {"1": {"through": [0.5, -0.1]}}
    if "materials" in features:
        found["regions"] = {"stiff": {"rectangle": [[0.4, -1], [2, 2]], "constants": {"k": 5}}}
    return found


def statement(features: Collection[str], folder: Path) -> dict[str, Any]:
    """The readings for an unknown go into the folder."""
    has = {feature: feature in features for feature in FEATURES}
    t, shares = "t" if has["time"] else "0", {"u": 1, "v": 2} if has["fields"] else {"u": 1}
    couplings = {"u": " + 4*u - 2*v", "v": " + v - 2*u"} if has["fields"] else {"u": ""}
    equations = [
        f"{w}_t" * has["time"]
        + f" - div(k*grad({w})) + ({POTENTIAL} + p*q)*{w}{couplings[w]} = "
        + (f"eigenvalue*{w}" if has["modes"] else f"{share}*(2*{t}/p + 2*(1 + {t}^2))*{PHI}")
        for w, share in shares.items()
    ]
    normals = [("(x - 0.5)/1.3", "(y - 1.2)/1.3") if has["curves"] else (0, -1), (1, 0), (0, 1), (-1, 0)]
    if has["nonconvex"]:
        normals[2:3] = [("-1/sqrt(10)", "3/sqrt(10)"), ("1/sqrt(50)", "7/sqrt(50)")]
    edges = [[f"k*{w}_n = ({a}*(0.2 - x) + k*{b}*(1 - 2*y))*{w}" for w in shares] for a, b in normals]
    for edge, k in [] if has["modes"] else [(1, "5" if has["materials"] else "1"), (-1, "1")]:
        edges[edge] = [f"{w} = {share}*(1 + {t}^2)/p*{PHI.replace('k', k)}" for w, share in shares.items()]
    pde: dict[str, Any] = {"equations": equations} if has["fields"] else {"equation": equations[0]}
    found: dict[str, Any] = {"geometry": _geometry(features), "fields": list(shares), "pde": pde, "tolerance": 1e-3}
    found["boundary"] = {"edges": edges if has["fields"] else [own for (own,) in edges]}
    found["constants"] = {"k": 1} | ({} if has["parameters"] else {"p": 1}) | ({} if has["unknowns"] else {"q": 2})
    if has["time"]:
        found |= {"time": {"end": 0.5}, "initial": {w: f"{share}/p*{PHI}" for w, share in shares.items()}}
    if has["parameters"]:
        found["parameters"] = {"p": [1.2, 1.4]}
    if has["unknowns"]:
        rows = [[*point, *_setting(features).values(), u] for point, u in zip(POINTS, _truth(features), strict=True)]
        np.savetxt(
            folder / "u.csv", rows, "%.17g", ",", header=",".join([*"xy", *_setting(features), "u"]), comments=""
        )
        found |= {"unknowns": {"q": 1.5}, "data": {"file": str(folder / "u.csv")}}
    if has["modes"]:
        pde["modes"] = 1
    if has["deep"] and (has["materials"] or has["modes"]):
        pde["loss"] = "ritz"
        found |= {"preset": "paper", "optimizer": {"adam": {"epochs": 20}, "lbfgs": {"epochs": 150}}}
        found |= {
            "network": SMALL["network"],
            "sampler": {"_target_": "tfi_cli.geometry.samplers.CornerGauss", "points": 400},
        }
    elif has["deep"]:
        found |= {"preset": "newton", "optimizer": {"epochs": 20}, **SMALL}
    return found


def refusal_of(features: Collection[str], folder: Path) -> str | None:
    """By the checks that come before any work."""
    try:
        Plan.of(Composer(experiment=statement(features, folder)).compose([]))
    except InputError as refusal:
        return str(refusal)
    return None


def trial(features: Collection[str]) -> str | None:
    """The refusal, if there is one. Otherwise the answer must be right, and no worse than it claims."""
    with tempfile.TemporaryDirectory() as folder:
        if refusal := refusal_of(features, Path(folder)):
            return refusal
        solution = solve(statement(features, Path(folder)))
    setting, expected, bar = _setting(features), _truth(features), 1e-2 if "deep" in features else 1e-3
    found = solution(POINTS, **setting).reshape(len(POINTS), -1)
    found = found / [1, 2][: found.shape[1]]
    if "modes" in features:
        found *= expected[0] / found[0, 0]
        assert abs(solution.eigenvalues[0] - 2) < 2 * bar, solution.eigenvalues
    error, estimate = np.abs(found.T - expected).max(), solution.metrics["error_estimate"]
    assert error < 3 * bar * expected.max(), error
    assert {"modes", "unknowns"} & set(features) or estimate is None or error <= estimate, (error, estimate)
    assert abs(solution.unknowns.get("q", 2) - 2) < 20 * bar, solution.unknowns
    return None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--most", type=int, default=3, help="features at once; default: %(default)s")
    refusals, most = {}, parser.parse_args().most
    for count in range(1, most + 1):
        for features in combinations(FEATURES, count):
            refusals[features] = trial(features)
            print(*features, "-", refusals[features] or "right", flush=True)
    rows = [
        [f"**{b}**", *(("no" if refusals[a, b] else "yes") if i < j else "" for i, a in enumerate(FEATURES[:-1]))]
        for j, b in enumerate(FEATURES)
    ]
    refused = [set(features) for features, refusal in refusals.items() if refusal]
    least = [own for own in refused if len(own) > 2 and not any(other < own for other in refused)]
    further = "; ".join(", ".join(sorted(own, key=FEATURES.index)) for own in least) or "none"
    text = f"Of {len(refusals)} combinations of up to {most}, {len(refusals) - len(refused)} are solved. "
    text += f"Also refused: {further}."
    publish("problems.md", "crossing", f"{table(['', *FEATURES[:-1]], rows[1:])}\n\n{text}")


if __name__ == "__main__":
    main()
