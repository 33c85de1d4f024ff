"""preset=precise against finite elements on seeded random convex polygons.

Where the two differ by more than the estimate, the change from a mesh of half as many cells is allowed for as the
finite elements' own error. Results are kept in runs/polygons, and those found there are not computed again.
"""

import argparse
import json

import numpy as np
import torch

from benchmarks.publish import ROOT, hardware, publish, short, table
from tfi_cli.cli.main import keep_freed_memory
from tfi_cli.config.compose import Composer
from tfi_cli.geometry.mesh import fan
from tfi_cli.geometry.polygon import Polygon, cross
from tfi_cli.jet import Order
from tfi_cli.job.plan import Plan
from tfi_cli.job.solvers import train
from tfi_cli.progress import Observer
from tfi_cli.reference.elements import FiniteElements

VARIABLE = "-div((2 + sin(x + 2*y))*grad(u)) = 1"
KINDS = {"-lap(u) = 1": ("poisson", 20), VARIABLE: ("variable", 20), "mixed edges": ("mixed", 20)}
CONDITIONS = ["x*y", "u_n = 0", "u_n = x", "-u_n = 2*(u - 1)"]
TOLERANCE = 1e-7


def random_polygon(rng: np.random.Generator) -> np.ndarray:
    """3 to 16 vertices anywhere on an ellipse, with angles from 15 to 175 degrees. Edges may be very short."""
    count = rng.integers(3, 17)
    while True:
        points = np.exp(2j * np.pi * np.sort(rng.random(count)))
        points = (points.real + 1j * points.imag / 10 ** rng.random()) * np.exp(2j * np.pi * rng.random())
        polygon = Polygon(np.stack([points.real, points.imag], axis=1))
        before = np.roll(polygon.sides, 1, axis=0)
        angles = 180 - np.degrees(np.arctan2(cross(before, polygon.sides), (before * polygon.sides).sum(1)))
        if angles.min() >= 15 and angles.max() <= 175 and polygon.diameter <= 10 * polygon.width:
            return polygon.vertices


def compare(kind: str, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    vertices = random_polygon(rng)
    edges = [CONDITIONS[0], *rng.choice(CONDITIONS, len(vertices) - 1).tolist()]
    config = {
        "geometry": {"vertices": vertices.tolist()},
        "boundary": {"edges": edges} if kind == "mixed" else {"value": 0},
        "pde": {"equation": VARIABLE if kind == "variable" else "-lap(u) = 1"},
        "tolerance": TOLERANCE,
    }
    plan = Plan.of(Composer(experiment=config).compose([]))
    outcome = train(plan.problem, plan.recipe, Observer())
    points = torch.tensor(fan(plan.problem.polygon, 4000).points)
    u = outcome.model.jet(points, Order.VALUE, {}).value
    reference = FiniteElements(plan.problem, 1500).solve()(points)[0]
    peak, doubt = float(reference.abs().max()), 0.0
    estimate = np.inf if outcome.estimate is None else outcome.estimate
    if (u - reference).abs().max() > estimate:
        doubt = float((FiniteElements(plan.problem, 700).solve()(points)[0] - reference).abs().max())
    return {"error": float((u - reference).abs().max()) / peak, "estimate": estimate / peak, "doubt": doubt / peak}


def line(label: str, kind: str, count: int) -> list[object]:
    cases = []
    for seed in range(count):
        if not (path := ROOT / f"runs/polygons/{kind}_{seed}.json").exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(compare(kind, seed)))
            print(path.stem, path.read_text(), flush=True)
        cases.append(json.loads(path.read_text()))
    errors = np.array([case["error"] for case in cases])
    low = [str(seed) for seed, case in enumerate(cases) if case["error"] - case["doubt"] > case["estimate"]]
    met = sum(case["estimate"] <= TOLERANCE for case in cases)
    spread = map(short, np.quantile(errors, [0.5, 0.95, 1]))
    return [
        f"`{label}`" if "=" in label else label,
        count,
        (errors <= 1e-7).sum(),
        *spread,
        met,
        ", ".join(low) or "none",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.parse_args()
    keep_freed_memory()
    header = [
        "Problem",
        "Polygons",
        "Within 1e-7",
        "Median",
        "95%",
        "Worst",
        "Converged",
        "Seeds whose estimate was too low",
    ]
    rows = [line(label, *kind) for label, kind in KINDS.items()]
    publish("results.md", "polygons", f"{table(header, rows)}\n\nHardware: {hardware()}.")
