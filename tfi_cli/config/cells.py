"""A table's text: its lines, their cells, and how a number may be spelt."""

import csv
import re
from collections.abc import Callable
from itertools import islice
from typing import TextIO

NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eEdD][+-]?\d+)?", re.ASCII)
MAX_CELL_LINES = 50
_TYPOGRAPHY = {"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": "", "\u200b": "", "\x1a": ""}
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,. '\u2019])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?", re.ASCII)


def filled_lines(file: TextIO, read: int, count: int) -> tuple[list[int], list[str], int]:
    """Of the next `count` lines after the first `read`: the numbers and texts of those with content, and how many."""
    raw = list(islice(file, count))
    text = "".join(raw)
    for sign, plain in _TYPOGRAPHY.items():
        text = text.replace(sign, plain)
    text = (re.sub(r"(?m)^```\w*$", "", text) if "`" in text else text).removesuffix("\n")
    lines = text.split("\n")
    if not re.search(r'\n[ \t,;|"]*+\n', f"\n{text}\n"):
        return list(range(read + 1, read + 1 + len(lines))), lines, len(raw)
    kept = [i for i, line in enumerate(lines) if line.strip(' \t,;|"')]
    return [read + 1 + i for i in kept], [lines[i] for i in kept], len(raw)


def split_cells(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        text = " ".join(line.split()) if delimiter == " " else line
        try:
            return [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))]
        except csv.Error:
            return [line]
    return line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]


def plain_number(cell: str, delimiter: str) -> str:
    """In ASCII, and without the thousands marks that can be nothing else: 1,234.5 and 1 234, but not 1,234."""
    cell = cell.translate(_FULL_WIDTH)
    if (grouped := _GROUPED.fullmatch(cell)) is None:
        return cell
    certain = grouped[2] if grouped[1] in ",." else grouped[1] != " " or delimiter != ","
    return cell.replace(grouped[1], "") if certain else cell


def broken_cell(lines: list[str], start: int, delimiter: str, is_row: Callable[[str], bool]) -> int | None:
    """The line on which a quoted cell ends that `lines[start]` leaves open; None if the lines run out first.

    A stray quote must not swallow rows, so it is `start` itself if a line in between `is_row`.
    """
    mark = re.escape(delimiter)
    if not re.search(rf'(^|{mark})"([^"]|"")*$', lines[start]):
        return start
    for end in range(start + 1, min(start + MAX_CELL_LINES, len(lines))):
        if is_row(lines[end]):
            return start
        if lines[end].count('"') % 2:
            return end
    return None if len(lines) < start + MAX_CELL_LINES else start
