"""Which figures a run draws, and which `tfi show` draws."""

from collections.abc import Callable, Iterator

import numpy as np
import torch
from torch import Tensor

from tfi_cli.answers.metrics import Comparison
from tfi_cli.errors import InputError
from tfi_cli.geometry.mesh import Mesh, fan, fans
from tfi_cli.jet import Jet, Order
from tfi_cli.job.plan import Plan
from tfi_cli.job.sequences import of_interval, of_times
from tfi_cli.job.solvers import training_points
from tfi_cli.job.vectors import vector_panel
from tfi_cli.precise.harmonic import harmonic_coordinates
from tfi_cli.precise.pieces.patchwork import first_layout
from tfi_cli.problem.checks import check_smooth_edges
from tfi_cli.problem.statement import Problem, Setting
from tfi_cli.progress import Solved
from tfi_cli.runs import figures
from tfi_cli.runs.drawing import drawing
from tfi_cli.runs.figures import Panel
from tfi_cli.runs.history import History
from tfi_cli.training.recipe import Deep
from tfi_cli.trial.functions import Distance, DistanceTrial, Soft, Trial, needs_harmonic
from tfi_cli.trial.model import interpolant
from tfi_cli.trial.standalone import KIND

Pictures = Iterator[tuple[str, bytes]]
MOST_PANELS, FEW_PIECES = 24, 12


def _title(setting: Setting) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in setting.items())


def _points(plan: Plan, setting: Setting, model: Solved | None = None) -> bytes:
    """A family with observations is drawn at the values that have the most of them."""
    observed = {}
    if (data := plan.problem.data) is not None:
        setting, rows = max(data.groups(), key=lambda group: len(group[1]))
        observed[f"observations at {_title(setting)}" if setting else "observations"] = data.points[rows]
    member = plan.problem.at(setting)
    if isinstance(plan.recipe, Deep):
        return drawing(member, [], {"training points": training_points(member, plan.recipe)} | observed)
    if model is not None:
        return drawing(member, model.pieces(setting).polygons(), observed)
    pieces = first_layout(member)[2].polygons()
    few = {"training points": training_points(member, plan.recipe)} if len(pieces) <= FEW_PIECES else {}
    return drawing(member, pieces, few | observed)


def _interfaces(member: Problem) -> list[np.ndarray]:
    return [member.cells.partition.path(wall) for wall in member.cells.walls if wall[0] < wall[1]]


def _solution(problem: Problem, setting: Setting, comparison: Comparison) -> list[Panel]:
    """One field comes with its gradient, and several each on their own."""
    found, parts = comparison.found.numpy(), []
    sheets = [(found, "{}", "|grad {}|", "viridis")]
    if comparison.expected is not None:
        sheets.append((np.abs(found - comparison.expected.numpy()), "|error of {}|", "|error of grad {}|", "magma"))
    for jets, value, slope, colours in sheets:
        parts += [(own, value.format(name), colours) for name, own in zip(problem.fields, jets[::3], strict=True)]
        parts += [(np.hypot(*jets[1:]), slope.format(*problem.fields), colours)] if len(jets) == 3 else []
    member = problem.at(setting)
    return [Panel(member.domain, comparison.mesh, *part, _title(setting), _interfaces(member)) for part in parts]


def _modes(model: Solved) -> bytes:
    problem, mesh, panels = model.problem, fans(model.pieces({}).polygons(), 6000), []
    for mode, eigenvalue in enumerate(model.eigenvalues[:MOST_PANELS]):
        if problem.vector is None:
            u = model.jet(torch.tensor(mesh.points), Order.VALUE, {}, mode).value.numpy()
            panel = Panel(problem.domain, mesh, u, "", interfaces=_interfaces(problem))
        else:
            panel = vector_panel(model, problem.vector._replace(colour=None), mesh, {}, mode)
        panels.append(panel._replace(label=f"mode {mode + 1}", title=f"eigenvalue {eigenvalue:.10g}"))
    return figures.fields(panels, 3)


def of_run(plan: Plan, model: Solved, comparisons: list[Comparison], history: History) -> Pictures:
    problem, settings = model.problem, model.problem.test_settings()
    if problem.height or problem.time:
        yield from (of_interval if problem.height else of_times)(model)
    elif problem.modes:
        yield "modes", _modes(model)
    else:
        errors = [comparison.errors().get("max_abs_error", 0) for comparison in comparisons]
        last = len(settings) - 1
        worst = max(range(1, last), key=lambda i: (errors[i], -abs(2 * i - last)), default=0)
        rows = [_solution(problem, settings[i], comparisons[i]) for i in sorted({0, worst, last})]
        columns = len(rows[0]) if len(rows) > 1 else min(max(2, len(problem.fields)), 4)
        yield "solution", figures.fields([panel for row in rows for panel in row], columns)
        if problem.vector is not None:
            panel = vector_panel(model, problem.vector, comparisons[worst].mesh, settings[worst])
            title = ", ".join(filter(None, [panel.title, _title(settings[worst])]))
            yield "view", figures.fields([panel._replace(title=title, side=1.7 * figures.PANEL)], 1)
    if not problem.height:
        yield "points", _points(plan, settings[0], model)
    marks = [(step, f"{old} to {new}, after step {step:,}") for step, old, new in history.changes_of_phase()]
    for name, prefixes in {"loss": ("loss", "error/max_abs", "relative_estimate"), "unknowns": ("unknowns/",)}.items():
        if curves := {column: [history.curve(column)] for column in history.columns if column.startswith(prefixes)}:
            yield name, figures.curves(curves, name, log=name == "loss", marks=marks)


def _with_laplacian(member: Problem, mesh: Mesh, name: str, field: Callable[[Tensor, Order], Jet], title: str) -> bytes:
    """A Laplacian that spans many decades is drawn by its logarithm. Whether it is bounded shows only close to the
    vertices, so it is also followed from the centre into each.
    """
    polygon, jet = member.shape, field(torch.tensor(mesh.points), Order.LAPLACIAN).data.numpy()
    sizes, laplacian = np.abs(jet[3]), Panel(member.domain, mesh, jet[3], f"lap({name})")
    if np.nanmax(sizes) > 100 * (typical := np.nanquantile(sizes, 0.9)) > 0:
        values = np.log10(np.clip(sizes, typical / 100, typical * 30))
        laplacian = Panel(member.domain, mesh, values, f"log10 |lap({name})|", "magma", "clipped at the peaks")
    fractions, approaches = np.logspace(-5, 0, 150), {}
    cells = [member.polygon] if member.has_wachspress else member.cells.partition.polygons()
    for label, vertex in zip(member.labels, polygon.vertices, strict=True):
        spoke = max(cells, key=lambda cell: cell.depths(vertex[None]).min()).centre - vertex
        along = field(torch.tensor(vertex + fractions[:, None] * spoke), Order.LAPLACIAN).data[3].abs().numpy()
        approaches[f"vertex {label}"] = fractions * np.linalg.norm(spoke), along
    panels = [Panel(member.domain, mesh, jet[0], name, title=title), laplacian]
    return figures.fields_and_approaches(panels, approaches, f"|lap({name})|")


def of_problem(plan: Plan) -> Pictures:
    """A family is drawn in the middle of its ranges."""
    setting, kind = plan.problem.settings([0.5])[0], plan.recipe.kind
    if (member := plan.problem.at(setting)).height:
        return
    yield "points", _points(plan, setting)
    member = member.at(member.unknowns).components[0]
    try:
        check_smooth_edges(member)
    except InputError:  # the rest is the paper's trial function
        return
    deep = isinstance(plan.recipe, Deep)
    if member.periods or not (member.has_wachspress or deep):
        return
    harmonic = harmonic_coordinates(plan.problem) if deep and needs_harmonic(plan.problem, kind) else None
    member = member.cornered
    mesh = fan(member.polygon, 12_000) if member.has_wachspress else fans(member.cells.partition.polygons(), 12_000)
    points, g = (
        torch.tensor(mesh.points),
        interpolant(member, KIND if isinstance(kind, Soft) else kind, harmonic=harmonic),
    )
    coordinates = g.lifting.at(points, Order.VALUE).coordinates.value.numpy()[:MOST_PANELS]
    panels = [
        Panel(member.domain, mesh, values, f"lambda {label}")
        for label, values in zip(member.labels, coordinates, strict=False)
    ]
    yield "coordinates", figures.fields(panels, 3 if len(panels) in (5, 6, 9) else 4)
    yield "interpolant", _with_laplacian(member, mesh, "g", Trial(g, None).jet, _title(setting))
    if isinstance(kind, Distance):
        yield "distance", _with_laplacian(member, mesh, "phi", DistanceTrial(g, None).distance, _title(setting))
