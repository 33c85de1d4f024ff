"""The figure of a vector: the displaced shape, or streamlines."""

import numpy as np
import sympy

from tfi_cli.answers.pointwise import values_at
from tfi_cli.formula.symbols import FIELDS
from tfi_cli.geometry.mesh import Mesh
from tfi_cli.problem.statement import Setting, Vector
from tfi_cli.progress import Solved
from tfi_cli.runs.figures import Panel

VISIBLE = 0.08  # of the diameter: how far the largest displacement is drawn
GRID_POINTS = 20_000


def _flow(model: Solved, parts: list[sympy.Expr], setting: Setting, mode: int) -> tuple[np.ndarray, ...]:
    domain = model.problem.at(setting).domain
    spans = np.ptp(domain.bounds, axis=0)
    counts = np.clip(np.sqrt(GRID_POINTS * spans / spans[::-1]), 40, 500).astype(int)
    x, y = (np.linspace(low, high, count) for low, high, count in zip(*domain.bounds, counts, strict=True))
    points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    velocities, inside = np.full((2, len(points)), np.nan), domain.contains(points)
    velocities[:, inside] = values_at(model, parts, points[inside], setting, mode)
    return x, y, *velocities.reshape(2, len(y), len(x))


def vector_panel(model: Solved, vector: Vector, mesh: Mesh, setting: Setting, mode: int = 0) -> Panel:
    """Without a colour of its own, it shows the vector's length."""
    problem, parts = model.problem, [FIELDS[j].value for j in vector.fields]
    known = {**dict(zip(problem.fields, (own.value for own in FIELDS), strict=False)), **problem.pointwise}
    label = vector.colour if vector.colour in known else f"|{vector.kind}|"
    colour = known.get(label, sympy.sqrt(parts[0] ** 2 + parts[1] ** 2))
    values, *shifts = values_at(model, [colour, *parts], mesh.points, setting, mode)
    panel = Panel(problem.at(setting).domain, mesh, values, label)
    if vector.kind == "velocity":
        return panel._replace(title="streamlines", flow=_flow(model, parts, setting, mode))
    factor = float(f"{VISIBLE * panel.domain.diameter / (np.hypot(*shifts).max() or np.inf):.1g}") or 1.0
    return panel._replace(title=f"displacements times {factor:g}", shifts=factor * np.transpose(shifts))
