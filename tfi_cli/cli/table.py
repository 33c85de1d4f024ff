"""A sweep as a table that fits the terminal. Lines are broken between words, so a number is always in one piece."""

import os
from collections.abc import Iterator
from itertools import zip_longest
from textwrap import wrap

from rich.cells import cell_len
from rich.console import Console

from tfi_cli.runs.comparison import OUTPUT_ERRORS, Sweep

_ONLY_IN_FILES = ("boundary_error", "rel_l2_error", "relative_estimate")
_GAP, _KEY_WIDTH = 3, 32

Column = list[list[str]]  # the heading and then the cells, each as its lines


def _lines(text: str, width: int, indent: str = "") -> list[str]:
    return wrap(text, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False) or [""]


def _width(*columns: Column) -> int:
    return sum(max(cell_len(line) for cell in column for line in cell) + _GAP for column in columns) - _GAP


def _block(columns: list[Column]) -> Iterator[str]:
    widths = [_width(column) + _GAP for column in columns]
    for row, cells in enumerate(zip(*columns, strict=True)):
        for texts in zip_longest(*cells, fillvalue=""):
            yield "".join(text + " " * (n - cell_len(text)) for text, n in zip(texts, widths, strict=True)).rstrip()
        if row == 0:
            yield "-" * _width(*columns)
    yield ""


def _listing(sweep: Sweep, figures: list[str], width: int) -> Iterator[str]:
    """For a terminal that has no room for a figure beside the keys."""
    for variant in sweep.variants:
        yield from _lines(f"{variant.label}: {variant.statuses}", width)
        for figure in figures:
            if cell := variant.cell(figure):
                yield from _lines(f"  {figure} {cell}", width, indent="    ")
        yield ""


def _table(sweep: Sweep, width: int) -> Iterator[str]:
    """Columns that do not fit go into further blocks, each of which repeats the keys."""
    figures = [name for name in sweep.figures if name not in _ONLY_IN_FILES and not name.startswith(OUTPUT_ERRORS)]
    variants = sweep.variants
    keys = [[[key], *(_lines(variant.keys[key], _KEY_WIDTH) for variant in variants)] for key in sweep.keys]
    columns = [[["status"], *(variant.statuses.split(", ") for variant in variants)]]
    columns += [[[figure], *(variant.cell(figure, "\n").split("\n") for variant in variants)] for figure in figures]
    if any(_width(*keys, column) > width for column in columns):
        yield from _listing(sweep, figures, width)
        return
    block: list[Column] = []
    for column in columns:
        if _width(*keys, *block, column) > width:
            yield from _block([*keys, *block])
            block = []
        block.append(column)
    yield from _block([*keys, *block])


def print_table(sweep: Sweep) -> None:
    console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
    width = console.width if console.is_terminal or "COLUMNS" in os.environ else 240
    console.print("\n".join(_table(sweep, width)))
    if sweep.repeated:
        console.print("median, and range over seeds")
    for line in sweep.troubles:
        console.print("\n".join(_lines(line, width, indent="  ")) if console.is_terminal else line, style="red")
