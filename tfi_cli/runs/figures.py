"""Figures, as PNG bytes. Fields are clipped to the polygon, at equal aspect, with labelled colour bars."""

import io
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MaxNLocator

from tfi_cli.geometry.mesh import Mesh
from tfi_cli.geometry.polygon import Polygon

PANEL = 3.3  # inches
Curve = tuple[np.ndarray, np.ndarray]


class Panel(NamedTuple):
    polygon: Polygon
    mesh: Mesh
    values: np.ndarray
    label: str
    colours: str = "viridis"
    title: str = ""


def _png(figure: Figure) -> bytes:
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=100, metadata={"Software": None})
    return buffer.getvalue()


def _height(polygon: Polygon) -> float:
    width, height = np.ptp(polygon.vertices, axis=0)
    return float(np.clip(height / width, 0.5, 1.3))


def _outline(axes: Any, polygon: Polygon) -> None:
    axes.fill(*polygon.vertices.T, fill=False, linewidth=0.8)
    axes.set(aspect="equal", xlabel="x", ylabel="y")
    axes.locator_params(nbins=4)
    axes.spines[["top", "right"]].set_visible(False)


def _levels(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, str]:
    """A singular peak is cut off, with an arrow on the colour bar, so that it does not wash out the rest."""
    finite = values[np.isfinite(values)]
    low, most, high = np.quantile(finite, [0, 0.99, 1]) if len(finite) else (0.0, 0.0, 0.0)
    peaked = high - low > 5 * (most - low) > 0
    top = most if peaked else high
    margin = 1e-9 * max(abs(low), abs(top)) or 1e-16  # a constant field still needs two levels
    levels = np.linspace(low - margin, top + margin, 33)
    return np.nan_to_num(values, nan=high, posinf=high, neginf=low), levels, "max" if peaked else "neither"


def _field(figure: Figure, axes: Any, panel: Panel) -> None:
    values, levels, extend = _levels(panel.values)
    filled = axes.tricontourf(
        *panel.mesh.points.T, panel.mesh.triangles, values, levels=levels, extend=extend, cmap=panel.colours
    )
    figure.colorbar(filled, ax=axes, label=panel.label, ticks=MaxNLocator(5))
    axes.set_title(panel.title, fontsize="medium", parse_math=False)
    _outline(axes, panel.polygon)
    axes.use_sticky_edges = False
    axes.margins(0.02)


def _sheet(columns: int, rows: int, polygon: Polygon) -> Figure:
    layout = ConstrainedLayoutEngine(wspace=0.08, compress=True)  # a bar's label must not join the next panel's
    return Figure((1.35 * PANEL * columns, PANEL * rows * _height(polygon)), layout=layout)


def fields(panels: list[Panel], columns: int) -> bytes:
    columns = min(columns, len(panels))
    rows = ceil(len(panels) / columns)
    figure = _sheet(columns, rows, panels[0].polygon)
    for place, panel in enumerate(panels, 1):
        _field(figure, figure.add_subplot(rows, columns, place), panel)
    return _png(figure)


def fields_and_approaches(panels: list[Panel], approaches: dict[str, Curve], label: str) -> bytes:
    """A row of fields, then a size against the distance to each vertex."""
    figure = _sheet(len(panels) + 1, 1, panels[0].polygon)
    *places, axes = figure.subplots(1, len(panels) + 1)
    for place, panel in zip(places, panels, strict=True):
        _field(figure, place, panel)
    for name, curve in approaches.items():
        axes.plot(*curve, linewidth=1, label=name)
    axes.set(xscale="log", xlabel="distance to the vertex", ylabel=label, box_aspect=_height(panels[0].polygon))
    largest = np.nan_to_num([size for _, size in approaches.values()], posinf=0).max(axis=0)
    if (typical := np.median(largest)) > 0:
        axes.set(yscale="log", ylim=(typical / 1e4, 3 * largest.max()))
    axes.grid(alpha=0.3)
    if len(approaches) <= 10:  # as many as there are colours
        axes.legend(fontsize="x-small", ncols=2, frameon=False)
    return _png(figure)


def points(polygon: Polygon, labels: tuple[int, ...], flux: list[int], groups: dict[str, np.ndarray]) -> bytes:
    """The polygon with its edges numbered as the user counts them, and named sets of points."""
    figure = Figure((1.6 * PANEL, 1.6 * PANEL * _height(polygon) + 0.4), layout="compressed")
    axes: Any = figure.add_subplot()
    for (name, group), marker in zip(groups.items(), ".+", strict=False):
        size = float(np.clip(3000 / len(group), 0.6, 25)) * (1 if marker == "." else 3)
        axes.scatter(*group.T, s=size, marker=marker, linewidths=0.5, label=f"{len(group):,} {name}")
    for edge, label in enumerate(labels):
        start, side = polygon.vertices[edge], polygon.sides[edge]
        if edge in flux:
            name = "flux edge" if edge == flux[0] else ""
            axes.plot(*np.stack([start, start + side]).T, color="C3", linestyle="--", linewidth=2.5, label=name)
        offset = tuple(11 * polygon.normals[edge])
        axes.annotate(str(label), start + side / 2, xytext=offset, textcoords="offset points", ha="center", va="center")
    _outline(axes, polygon)
    axes.margins(0.1)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return _png(figure)


def curves(named: dict[str, list[Curve]], label: str, log: bool = True) -> bytes:
    """Curves of one name share a colour. The axis is logarithmic if that is asked for and all values are positive."""
    figure = Figure((2.2 * PANEL, 1.2 * PANEL + 0.1 * len(named)), layout="constrained")
    axes = figure.add_subplot(xlabel="step", ylabel=label)
    handles = []
    for colour, group in enumerate(named.values()):
        lines = [axes.plot(*c, color=f"C{colour}", linewidth=1, marker="o" if len(c[0]) < 30 else "")[0] for c in group]
        handles.append(lines[0])
    values = np.concatenate([np.ones(1), *(curve[1] for group in named.values() for curve in group)])
    if log and (values > 0).all():
        axes.set_yscale("log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.grid(alpha=0.3)
    if handles:
        legend = figure.legend(
            handles, list(named), loc="outside lower center", ncols=2, frameon=False, fontsize="small"
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    return _png(figure)
