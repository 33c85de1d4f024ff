"""Graphs of answers: the solution along lines, and outputs against the key that a sweep varies."""

from collections.abc import Mapping, Sequence
from itertools import product
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from tfi_cli.runs.figures import png
from tfi_cli.runs.ticks import Ticks, ticks

MOST_GRAPHS, MOST_CURVES = 12, 10


class Series(NamedTuple):
    """Values over places that are numbers or words, with the least and the most that each may be."""

    places: Sequence[float] | Sequence[str]
    values: np.ndarray
    lows: np.ndarray
    highs: np.ndarray


def _sheet(count: int, columns: int) -> tuple[Figure, list[Any]]:
    rows = ceil(count / columns)
    figure = Figure((max(4.2 * columns, 6), 3 * rows + 0.4), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def _ticks_across(axes: Any) -> Ticks:
    left, right = axes.get_xlim()
    return ticks(left, right, inches=3.2, across=True)


def _finish(axes: Any, across: str, up: str, title: str = "") -> None:
    """Names are the user's, so they are never read as mathematics. Rounding is not magnified into a curve."""
    low, high = axes.get_ylim()
    if high - low < 1e-6 * abs(high):
        axes.set_ylim(low := low - 0.05 * abs(low), high := high + 0.05 * abs(high))
    axes.set_yticks(*ticks(low, high, inches=2.2))
    axes.set_xlabel(across, parse_math=False)
    axes.set_ylabel(up, parse_math=False)
    axes.set_title(title, parse_math=False, fontsize="medium")
    axes.grid(alpha=0.3)


def _legend(figure: Figure, handles: Mapping[str, Any]) -> None:
    if any(handles):
        style: dict[str, Any] = {"loc": "outside lower center", "ncols": 3, "frameon": False, "fontsize": "small"}
        for text in figure.legend(list(handles.values()), list(handles), **style).get_texts():
            text.set_parse_math(False)


def along_lines(lines: Mapping[str, Mapping[str, list[np.ndarray]]], fields: Sequence[str]) -> bytes:
    """For each line and each of its cases, blocks of rows (distance, x, y, u, u_x, u_y, ...)."""
    pairs, handles = list(product(lines, range(len(fields))))[: MOST_GRAPHS // 2], {}
    figure, graphs = _sheet(2 * len(pairs), 2)
    for (name, j), left, right in zip(pairs, graphs[::2], graphs[1::2], strict=True):
        for colour, (case, blocks) in enumerate(list(lines[name].items())[:MOST_CURVES]):
            for block in blocks:
                u, *gradient = block[:, 3 + 3 * j : 6 + 3 * j].T
                (handles[case],) = left.plot(block[:, 0], u, color=f"C{colour}")
                right.plot(block[:, 0], np.hypot(*gradient), color=f"C{colour}")
        right.set_ylim(0, 1.05 * right.get_ylim()[1])
        for axes, label in [(left, fields[j]), (right, f"|grad {fields[j]}|")]:
            axes.set_xticks(*_ticks_across(axes))
            _finish(axes, "distance along the line", label, name)
    _legend(figure, handles)
    return png(figure)


def against(axis: str, graphs: Mapping[str, Mapping[str, tuple[np.ndarray, np.ndarray]]]) -> bytes:
    """A graph under each name, with a curve for each label."""
    names, handles = list(graphs)[:MOST_GRAPHS], {}
    figure, sheets = _sheet(len(names), min(len(names), 2))
    for name, axes in zip(names, sheets, strict=True):
        for colour, (label, curve) in enumerate(list(graphs[name].items())[:MOST_CURVES]):
            (handles[label],) = axes.plot(*curve, color=f"C{colour}", linewidth=1.2)
        axes.set_xticks(*_ticks_across(axes))
        _finish(axes, axis, name)
    _legend(figure, handles)
    return png(figure)


def over_x_and_t(x: np.ndarray, t: np.ndarray, maps: Mapping[str, np.ndarray]) -> bytes:
    """Values (t, x) under each name."""
    figure, sheets = _sheet(len(maps), min(len(maps), 2))
    for (name, values), axes in zip(maps.items(), sheets, strict=True):
        figure.colorbar(axes.pcolormesh(x, t, values, shading="gouraud"), ax=axes).set_label(name, parse_math=False)
        axes.set(xlabel="x", ylabel="t")
    return png(figure)


def against_key(outputs: Mapping[str, Mapping[str, Series]], key: str) -> bytes:
    """A graph for each output, with a curve for each value of the other keys."""
    names, handles = list(outputs)[: 2 * MOST_GRAPHS], {}
    figure, graphs = _sheet(len(names), min(len(names), 2 if len(names) == 4 else 3))
    for name, axes in zip(names, graphs, strict=True):
        curves = list(outputs[name].items())[:MOST_CURVES]
        places: list[Any] = list(dict.fromkeys(place for _, series in curves for place in series.places))
        words = isinstance(places[0], str)
        for colour, (label, series) in enumerate(curves):
            x = list(map(places.index, series.places)) if words else series.places
            bars = np.abs([series.values - series.lows, series.highs - series.values])
            handles[label] = axes.errorbar(x, series.values, bars, fmt="o" if words else "o-", color=f"C{colour}")
        if words:
            labels = [place if len(place) < 25 else place[:22] + "..." for place in places]
            axes.set_xticks(range(len(places)), labels, parse_math=False, rotation=20, ha="right")
        elif min(places) > 0 and max(places) >= 100 * min(places):
            axes.set_xscale("log")
        else:
            axes.set_xticks(*_ticks_across(axes))
        _finish(axes, key, name)
    _legend(figure, handles)
    return png(figure)
