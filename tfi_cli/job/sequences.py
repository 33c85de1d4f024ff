"""The figures of a solution on an interval, or in time."""

from collections.abc import Iterator

import numpy as np

from tfi_cli.answers.sampling import Field
from tfi_cli.geometry.mesh import fans
from tfi_cli.jet import Order
from tfi_cli.job.answers import Case, cases_of
from tfi_cli.job.curves import curve_times
from tfi_cli.progress import Solved
from tfi_cli.runs import figures, graphs
from tfi_cli.runs.folder import ANIMATION

POINTS, FRAMES, SHOWN = 601, 21, slice(None, None, 4)  # along an interval; of an animation, and those on the sheet


def _values(model: Solved, case: Case, points: np.ndarray) -> np.ndarray:
    """(fields, M)."""
    field = Field(model, case.setting, case.mode, lifted=False)
    return np.array([field.jets(points, points, Order.VALUE, j)[0].numpy() for j in range(len(model.problem.fields))])


def _along(model: Solved, case: Case) -> tuple[np.ndarray, np.ndarray]:
    first, last = model.problem.at(case.setting).domain.bounds[:, 0]
    x = np.linspace(first, last, POINTS)
    return x, _values(model, case, np.column_stack([x, 0 * x]))


def _at_times(times: np.ndarray) -> list[Case]:
    return [Case({"t": t}, 0, {"t": float(f"{t:.6g}")}) for t in times.tolist()]


def of_interval(model: Solved) -> Iterator[tuple[str, bytes]]:
    problem = model.problem
    cases = _at_times(np.linspace(*problem.parameters["t"], 6)) if problem.time else cases_of(model)
    curves = {case.label: _along(model, case) for case in cases}
    named = {name: {label: (x, own[j]) for label, (x, own) in curves.items()} for j, name in enumerate(problem.fields)}
    yield "modes" if problem.modes else "solution", graphs.against("x", named)
    if problem.time:
        times = np.union1d(curve_times(model), np.linspace(*problem.parameters["t"], 81))
        places, maps = zip(*(_along(model, case) for case in _at_times(times)), strict=True)
        yield (
            "view",
            graphs.over_x_and_t(places[0], times, dict(zip(problem.fields, np.stack(maps, axis=1), strict=True))),
        )


def of_times(model: Solved) -> Iterator[tuple[str, bytes]]:
    """Snapshots of each field on one scale, and an animation of the first."""
    problem, rows = model.problem, []
    for case in _at_times(np.linspace(*problem.parameters["t"], FRAMES)):
        mesh = fans(model.pieces(case.setting).polygons(), 4000)
        pairs = zip(_values(model, case, mesh.points), problem.fields, strict=True)
        rows.append(
            [
                figures.Panel(problem.domain, mesh, own, name, title=case.label.replace("=", " = "))
                for own, name in pairs
            ]
        )
    scales = [np.concatenate([row[j].values for row in rows]) for j in range(len(problem.fields))]
    sheet = [row[j]._replace(scale=scale) for j, scale in enumerate(scales) for row in rows[SHOWN]]
    yield "solution", figures.fields(sheet, 3)
    yield ANIMATION, figures.animation([row[0]._replace(scale=scales[0]) for row in rows])
