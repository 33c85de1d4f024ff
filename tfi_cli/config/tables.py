"""The one reader for tables of numbers: vertices, edge samples, observations and prediction points."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from tfi_cli.config.cells import broken_cell, filled_lines
from tfi_cli.config.columns import COMMENT, DELIMITERS, Reader, Table, header_names
from tfi_cli.config.text import open_text
from tfi_cli.errors import InputError

MAX_ROWS = 1_000_000  # of a table that is held whole
BLOCK_ROWS = 16_384
_LOOK_AHEAD = 200  # lines, in which the header and the separator are looked for


def _opening(file: TextIO) -> tuple[list[tuple[int, str]], int]:
    """The first lines with content, at least a block of the file; and how many lines that took."""
    lines: list[tuple[int, str]] = []
    read, count = 0, BLOCK_ROWS
    while len(lines) < _LOOK_AHEAD and count:
        numbers, texts, count = filled_lines(file, read, BLOCK_ROWS)
        lines += zip(numbers, texts, strict=True)
        read += count
    return lines, read


def _records(numbers: list[int], lines: list[str], reader: Reader, last: bool) -> tuple[list[int], list[str], int]:
    """Without comments, and with a quoted cell's lines joined. The count of lines used leaves out an unfinished one."""
    text = "".join(lines)
    if "#" not in text and not ('"' in text and any(line.count('"') % 2 for line in lines)):
        return numbers, lines, len(lines)
    starts, records, start = [], [], 0
    while start < len(lines):
        end: int | None = start
        if not COMMENT.match(lines[start]):
            if lines[start].count('"') % 2:
                end = broken_cell(lines, start, reader.delimiter, reader.is_row)
            if end is None and not last:
                break
            starts.append(numbers[start])
            records.append(" ".join(lines[start : (end or start) + 1]))
        start = (end or start) + 1
    return starts, records, start


def _rows(file: TextIO, reader: Reader) -> Iterator[tuple[list[int], list[str]]]:
    """Blocks of the rows after the header, with the numbers of their lines."""
    opening, read = _opening(file)
    opening = opening[reader.find_layout(opening[:_LOOK_AHEAD]) :]
    numbers, lines, count = [number for number, _ in opening], [line for _, line in opening], 1
    while count:
        next_numbers, next_lines, count = filled_lines(file, read, BLOCK_ROWS)
        starts, records, used = _records(numbers, lines, reader, last=not count)
        if records:
            yield starts, records
        numbers, lines, read = numbers[used:] + next_numbers, lines[used:] + next_lines, read + count


def _header(path: Path, optional: str) -> Reader:
    with open_text(path, path.name) as file:
        lines = _opening(file)[0][:_LOOK_AHEAD]
    named = [
        axes for axes in ("xy", "x") for _, line in lines for mark in DELIMITERS if header_names(line, mark, set(axes))
    ]
    (reader := Reader(path.name, next(iter(named), "xy"), [optional])).find_layout(lines)
    return reader


def header_units(path: Path, field: str = "u") -> dict[str, str]:
    """The units that the header gives for x, y and the field."""
    return _header(path, field).units


def has_column(path: Path, name: str) -> bool:
    try:
        return name in _header(path, name).places
    except InputError:  # it has no header
        return False


def read_blocks(path: Path, key: str, required: Sequence[str], optional: Sequence[str] = ()) -> Iterator[Table]:
    """The table, a block of rows at a time. Without a header, the columns are exactly the `required` ones."""
    reader, count = Reader(f"{key}: {path.name}", required, optional), 0
    with open_text(path, key) as file:
        for numbers, lines in _rows(file, reader):
            table = reader.block(numbers, lines, count)
            if "," in reader.marks and not reader.certain:
                reader.refuse(
                    f"the comma in {reader.marks[',']} may be a decimal or a thousands mark. Use a decimal point."
                )
            yield table
            count += len(lines)
    if not count:
        reader.refuse("it has a header but no rows. Add some.")


def read_table(path: Path, key: str, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
    blocks = []
    for block in read_blocks(path, key, required, optional):
        if block.first + len(block.lines) > MAX_ROWS:
            raise InputError(f"{key}: {path.name} has more than {MAX_ROWS:,} rows. Thin it out.")
        blocks.append(block)
    columns = {name: np.concatenate([block.columns[name] for block in blocks]) for name in blocks[0].columns}
    return Table(blocks[0].source, columns, 0, [line for block in blocks for line in block.lines])
