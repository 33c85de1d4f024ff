"""The drawing of a problem: its edges as the user counts and names them, its regions, its pieces and its points."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from tfi_cli.geometry.polygon import Polygon
from tfi_cli.problem.statement import Problem
from tfi_cli.runs.figures import BELOW, NAME, PANEL, Frame, placed_axes, png

MOST_NAMES, MOST_NUMBERS = 8, 80  # in the legend, of each kind; and on the edges
ROOM = 0.16  # inches that a number needs


def _points(axes: Any, groups: dict[str, np.ndarray]) -> list[Any]:
    handles = []
    for name, group in groups.items():
        label = f"{len(group):,} {name}"
        if name == "training points":
            colour, size = "0.45" if len(groups) > 1 else "C0", np.clip(3000 / len(group), 0.2, 12)
            handles.append(axes.scatter(*group.T, s=size, color=colour, linewidths=0, label=label))
        else:
            size = np.clip(6000 / len(group), 8, 50)
            handles.append(
                axes.scatter(*group.T, s=size, color="C1", edgecolors="black", linewidths=0.5, zorder=3, label=label)
            )
    return handles


def _regions(axes: Any, member: Problem) -> list[Any]:
    if member.regions is None:
        return []
    cells, colours = member.cells.partition.polygons(), colormaps["Pastel1"](np.arange(len(member.regions.shapes)) % 8)
    numbers = member.regions.number(np.array([cell.centre for cell in cells])).astype(int)
    filled = [cell.outline for cell, number in zip(cells, numbers, strict=True) if number]
    axes.add_collection(PolyCollection(filled, color=colours[numbers[numbers > 0] - 1], linewidths=0.3, zorder=0))
    return [
        Patch(color=colour, label=name)
        for name, colour in zip(member.regions.shapes, colours[:MOST_NAMES], strict=False)
    ]


def _edges(axes: Any, member: Problem) -> list[Any]:
    ends, handles = member.domain.paths, []
    for place, (name, edges) in enumerate(list(member.names.items())[:MOST_NAMES]):
        colour = f"C{(0, 2, 4, 5, 6, 8, 9, 1)[place]}"
        handles.append(
            axes.add_collection(LineCollection([ends[i] for i in edges], colors=colour, linewidths=4, label=name))
        )
    if free := [ends[edge] for edge in dict(member.rim_residuals)]:
        style: dict[str, Any] = {"colors": "C3", "linestyles": "--", "linewidths": 2, "label": "flux edge"}
        handles.append(axes.add_collection(LineCollection(free, **style)))
    if periodic := [ends[edge] for pair in member.periods for edge in pair]:
        style = {"colors": "C4", "linestyles": ":", "linewidths": 3, "label": "periodic edge"}
        handles.append(axes.add_collection(LineCollection(periodic, **style)))
    if member.sources:
        handles += axes.plot(*member.source_points.T, "*", color="C3", markersize=10, label="point source")
    return handles


def _numbers(axes: Any, member: Problem, frame: Frame) -> None:
    """One that would overprint another is left out, the shorter edge's first."""
    domain, taken = member.domain, np.empty((0, 2))
    for edge in np.argsort(-domain.lengths, kind="stable")[:MOST_NUMBERS]:
        (middle,), (normal,) = domain.rim(edge, np.array([0.5]))
        normal = normal / frame.scales
        offset = 12 * normal / np.linalg.norm(normal)
        place = (middle - domain.vertices[0]) * frame.scales + offset / 72
        if not (np.abs(taken - place).max(axis=1) < ROOM).any():
            taken, size = np.vstack([taken, place]), "medium" if len(domain) <= 24 else "x-small"
            style = {"ha": "center", "va": "center", "fontweight": "bold", "fontsize": size}
            axes.annotate(
                str(member.labels[edge]).split()[0], middle, tuple(offset), textcoords="offset points", **style
            )


def drawing(member: Problem, pieces: list[Polygon], groups: dict[str, np.ndarray]) -> bytes:
    frame = Frame.of(member.domain, 1.6 * PANEL, margin=0.35)  # the numbers stay inside the axes, clear of the ticks
    (width, height), left = frame.box, NAME + frame.ticks(1).width
    regions = 0 if member.regions is None else len(member.regions.shapes)
    entries = (
        len(groups)
        + sum(map(bool, [pieces, member.rim_residuals, member.periods, member.sources]))
        + min(regions, MOST_NAMES)
        + min(len(member.names), MOST_NAMES)
    )
    across, columns = max(left + width + 0.3, 4.5), 1 if entries <= 3 else 2 if width < 6 else 3
    figure = Figure((across, BELOW + height + 0.15 + 0.22 * -(-entries // columns)))
    axes = placed_axes(figure, (across + left - width - 0.3) / 2, BELOW, width, height)
    handles = _points(axes, groups)
    if pieces:
        outlines = [np.vstack([piece.outline, piece.outline[:1]]) for piece in pieces]
        label = f"{len(pieces):,} piece{'s' * (len(pieces) > 1)}"
        handles.append(axes.add_collection(LineCollection(outlines, colors="0.25", linewidths=0.4, label=label)))
    handles += _regions(axes, member) + _edges(axes, member)
    _numbers(axes, member, frame)
    frame.draw(axes)
    legend: Any = figure.legend(
        handles, [h.get_label() for h in handles], loc="upper center", ncols=columns, frameon=False
    )
    for handle in legend.legend_handles[: len(groups)]:
        handle.set_sizes([30])
    for text in legend.get_texts():
        text.set_parse_math(False)
    return png(figure)
