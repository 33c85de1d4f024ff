"""Figures, as PNG bytes. Fields are clipped to the domain, with labelled colour bars.

Sheets of fields are laid out in inches. A layout engine would size a colour bar by its panel, however thin that is.
"""

import io
from collections.abc import Sequence
from math import ceil, sqrt
from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tfi_cli.geometry.domain import Domain
from tfi_cli.geometry.mesh import Mesh
from tfi_cli.runs.ticks import Ticks, ticks

PANEL = 2.7  # inches: the side of a square domain
SLENDER = 12  # a domain that is thinner than 1 in this many is stretched, and its axis says so
BAR = 1.5  # inches: the shortest colour bar
ABOVE, BELOW, NAME = 0.4, 0.6, 0.42  # inches: for a title, for the x axis, and for the name of an upright axis
Curve = tuple[np.ndarray, np.ndarray]


class Panel(NamedTuple):
    domain: Domain
    mesh: Mesh
    values: np.ndarray
    label: str
    colours: str = "viridis"
    title: str = ""
    interfaces: Sequence[np.ndarray] = ()
    shifts: np.ndarray | None = None  # (M, 2), by which the mesh is drawn displaced
    flow: tuple[np.ndarray, ...] | None = None  # the axes x and y of a grid, and the velocity on it
    side: float = PANEL
    scale: np.ndarray | None = None  # the values that set its colours, if not its own

    @property
    def frame(self) -> "Frame":
        """With room for the shifts."""
        frame = Frame.of(self.domain, self.side)
        room = 0 if self.shifts is None else float(np.abs(self.shifts * frame.scales).max())
        return frame._replace(margin=frame.margin + room)


class Frame(NamedTuple):
    """How a domain is put on paper: its bounds, the inches between them, and the inches left free around them."""

    domain: Domain
    inches: np.ndarray
    margin: float

    @classmethod
    def of(cls, domain: Domain, side: float = PANEL, margin: float = 0.05) -> "Frame":
        width, height = np.ptp(domain.bounds, axis=0)
        ratio = sqrt(np.clip(width / height, 1 / SLENDER, SLENDER))
        inches = side * np.array([ratio, 1 / ratio])
        return cls(domain, inches * min(1, 8 / inches[0], 6 / inches[1]), margin)

    @property
    def box(self) -> np.ndarray:
        return self.inches + 2 * self.margin

    @property
    def scales(self) -> np.ndarray:
        """Inches for a unit of x, and of y."""
        return self.inches / np.ptp(self.domain.bounds, axis=0)

    def ticks(self, axis: int) -> Ticks:
        values = self.domain.bounds[:, axis]
        return ticks(values.min(), values.max(), self.inches[axis], across=axis == 0)

    def name(self, axis: int) -> str:
        """With its range if there is room for one tick only, and with the stretch if this is the long axis."""
        name, values, stretch = "xy"[axis], self.domain.bounds[:, axis], self.scales[1 - axis] / self.scales[axis]
        if axis == 0 and len(self.ticks(axis).places) < 2:
            digits = 3 + ceil(np.log10(np.abs(values).max() / np.ptp(values)))
            return f"x: {values.min():.{digits}g} to {values.max():.{digits}g}"
        return f"{name} ({'yx'[axis]} stretched {float(f'{stretch:.3g}'):,g} times)" if stretch > 1.001 else name

    def draw(self, axes: Any) -> None:
        vertices, scales = self.domain.bounds, self.scales
        axes.add_collection(PolyCollection(self.domain.rings, facecolors="none", edgecolors="black", linewidths=0.8))
        axes.set_xticks(*self.ticks(0))
        axes.set_yticks(*self.ticks(1))
        x, y = zip(
            vertices.min(axis=0) - self.margin / scales, vertices.max(axis=0) + self.margin / scales, strict=True
        )
        axes.set(xlim=x, ylim=y, xlabel=self.name(0), ylabel=self.name(1))
        axes.spines[["top", "right"]].set_visible(False)


def png(figure: Figure) -> bytes:
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=100, metadata={"Software": None})
    return buffer.getvalue()


def placed_axes(figure: Figure, left: float, bottom: float, width: float, height: float) -> Any:
    """Placed in inches."""
    across, up = figure.get_size_inches()
    return figure.add_axes((left / across, bottom / up, width / across, height / up))


def _range(values: np.ndarray, mesh: Mesh) -> np.ndarray:
    """The extremes, and between them the values that leave out 1% of the area each, however the points crowd."""
    sides = np.diff(mesh.points[mesh.triangles], axis=1)
    areas = np.bincount(mesh.triangles.ravel(), np.abs(np.linalg.det(sides)).repeat(3), len(values))
    order = np.flatnonzero(np.isfinite(values))
    if not len(order := order[np.argsort(values[order])]):
        return np.zeros(4)
    shares = np.cumsum(areas[order]) / (areas[order].sum() or 1)
    return np.interp([-1, 0.01, 0.99, 2], shares, values[order])


def _levels(panel: Panel) -> tuple[np.ndarray, np.ndarray, str]:
    """A singular peak is cut off, with an arrow on the colour bar, so that it does not wash out the rest."""
    values, scale = panel.values, panel.scale
    if scale is None:
        low, least, most, high = _range(values, panel.mesh)
    else:
        low, least, most, high = np.quantile(scale[np.isfinite(scale)], [0, 0, 1, 1])
    sunk, peaked = (bool(gap > 4 * (most - least) > 0) for gap in (least - low, high - most))
    bottom, top = least if sunk else low, most if peaked else high
    margin = 1e-9 * max(abs(bottom), abs(top)) or 1e-16  # a constant field still needs two levels
    levels, extend = (
        np.linspace(bottom - margin, top + margin, 33),
        ("neither", "min", "max", "both")[sunk + 2 * peaked],
    )
    return np.nan_to_num(values, nan=high, posinf=high, neginf=low), levels, extend


def _bar_ticks(levels: np.ndarray, inches: float) -> Ticks:
    """A field that is constant but for rounding is given its one value."""
    low, middle, high = levels[[0, len(levels) // 2, -1]]
    if high - low <= 3e-9 * abs(middle) or -low == high == 1e-16:
        return Ticks([middle], [f"{middle if low * high > 0 else 0:.8g}"])
    return ticks(low, high, inches)


def _sheet(panels: list[Panel], columns: int, footer: float = 0) -> Figure:
    """Long domains are stacked and tall ones set side by side. `footer` inches are left free at the bottom."""
    frames, levels = [panel.frame for panel in panels], list(map(_levels, panels))
    width, height = np.max([frame.box for frame in frames], axis=0)
    if width > 2.5 * height:
        columns = 1 if len(panels) <= 6 else 2
    elif height > 2.5 * width and len(panels) <= 6:
        columns = len(panels)
    columns, height = min(columns, len(panels)), max(height, BAR)
    width = max(width, 0.085 * max(len(panel.title) for panel in panels) - 1.5)
    bars = [_bar_ticks(level[1], max(frame.box[1], BAR)) for frame, level in zip(frames, levels, strict=True)]
    left, right = NAME + max(frame.ticks(1).width for frame in frames), 0.45 + NAME + max(bar.width for bar in bars)
    across, up, rows = left + width + right, BELOW + height + ABOVE, ceil(len(panels) / columns)
    figure = Figure((columns * across, rows * up + footer))
    for place, (panel, frame, (values, steps, extend), bar) in enumerate(
        zip(panels, frames, levels, bars, strict=True)
    ):
        (box_width, box_height), length = frame.box, max(frame.box[1], BAR)
        x = place % columns * across + left + (width - box_width) / 2
        middle = footer + (rows - 1 - place // columns) * up + BELOW + height / 2
        axes = placed_axes(figure, x, middle - box_height / 2, box_width, box_height)
        points = panel.mesh.points + (0 if panel.shifts is None else panel.shifts)
        if panel.flow is not None:
            density = np.clip(frame.inches / 3, 0.7, 3)
            axes.streamplot(*panel.flow, color="white", linewidth=0.6, arrowsize=0.6, density=density, zorder=1.5)
        filled = axes.tricontourf(
            *points.T, panel.mesh.triangles, values, levels=steps, extend=extend, cmap=panel.colours
        )
        axes.add_collection(LineCollection(panel.interfaces, colors="white", linewidths=0.5))
        frame.draw(axes)
        axes.set_title(panel.title, fontsize="medium", parse_math=False, pad=10)
        key = placed_axes(figure, x + box_width + 0.15, middle - length / 2, 0.15, length)
        figure.colorbar(filled, cax=key, label=panel.label).set_ticks(bar.places, labels=bar.labels)
    return figure


def fields(panels: list[Panel], columns: int) -> bytes:
    return png(_sheet(panels, columns))


def animation(frames: list[Panel]) -> bytes:
    """As a GIF."""
    from PIL import Image

    first, *others = (Image.open(io.BytesIO(fields([frame], 1))).convert("RGB") for frame in frames)
    first.save(buffer := io.BytesIO(), "GIF", save_all=True, append_images=others, duration=150, loop=0)
    return buffer.getvalue()


def fields_and_approaches(panels: list[Panel], approaches: dict[str, Curve], label: str) -> bytes:
    """Fields, and below them a size against the distance to each vertex."""
    figure = _sheet(panels, len(panels), footer=2 + BELOW + 0.1)
    named = len(approaches) <= 10  # as many as there are colours
    axes = placed_axes(figure, 0.9, BELOW, figure.get_figwidth() - (2 if named else 1.2), 2)
    for name, curve in approaches.items():
        axes.plot(*curve, linewidth=1, label=name)
    axes.set(xscale="log", xlabel="distance to the vertex", ylabel=label)
    largest = np.nan_to_num([size for _, size in approaches.values()], posinf=0).max(axis=0)
    if (typical := np.median(largest)) > 0:
        axes.set(yscale="log", ylim=(typical / 1e4, 3 * largest.max()))
    axes.grid(alpha=0.3)
    if named:
        axes.legend(fontsize="x-small", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return png(figure)


def curves(
    named: dict[str, list[Curve]],
    label: str,
    log: bool = True,
    marks: Sequence[tuple[int, str]] = (),
    along: str = "step",
) -> bytes:
    """Curves of one name share a colour. The axis is logarithmic if that is asked for and all values are positive.

    Each of the `marks` is an upright line at a step. The legend names it, since two may be too close for a caption.
    """
    names = [*named, *(name for _, name in marks)]
    figure = Figure((7.3, 4 + 0.1 * len(names)), layout="constrained")
    axes: Any = figure.add_subplot(xlabel=along, ylabel=label)
    handles = []
    for colour, group in enumerate(named.values()):
        lines = [axes.plot(*c, color=f"C{colour}", linewidth=1, marker="o" if len(c[0]) < 30 else "")[0] for c in group]
        handles.append(lines[0])
    for place, (step, _) in enumerate(marks):
        handles.append(axes.axvline(step, color="0.3", linewidth=1, linestyle=("--", ":", "-.")[place % 3]))
    values = np.concatenate([np.ones(1), *(curve[1] for group in named.values() for curve in group)])
    if log and (values > 0).all():
        axes.set_yscale("log")
    else:
        low, high = axes.get_ylim()
        axes.set_yticks(*ticks(low, high, inches=3))
    if along == "step":
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.grid(alpha=0.3)
    if handles:
        legend = figure.legend(handles, names, loc="outside lower center", ncols=2, frameon=False, fontsize="small")
        for text in legend.get_texts():
            text.set_parse_math(False)
    return png(figure)
