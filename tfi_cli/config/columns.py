"""From the lines of a table to its columns: the header, the separator, and the marks in its numbers."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from tfi_cli.config.cells import NUMBER, plain_number, split_cells
from tfi_cli.errors import InputError, brief

_NAMED_ROWS = 3
DELIMITERS = (";", "\t", ",", "|", " ")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])")
_BARE_UNIT = re.compile(r"\[.*\]|\([^\d.]*\)|-|(?!(?i:nan?|inf|null|none)$)\u00b0?[^\W\d]{1,4}")
COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]?[,;\t]|(N/A|[A-Z/0]+[!?])\s*$)")  # a spreadsheet's #N/A is none


@dataclass(frozen=True)
class Table:
    """Consecutive rows of the file that `source` names, from row `first` + 1 on, with their `lines` in it."""

    source: str
    columns: dict[str, np.ndarray]
    first: int
    lines: list[int]

    @property
    def points(self) -> np.ndarray:
        return np.stack([self.columns["x"], self.columns.get("y", np.zeros(len(self.lines)))], axis=1)

    def row(self, index: int) -> str:
        return f"{self.source}, row {self.first + index + 1} (line {self.lines[index]})"

    def point(self, index: int) -> list[float]:
        return [float(self.columns[name][index]) for name in "xy" if name in self.columns]

    def refuse(self, rows: Sequence[int] | np.ndarray, fault: Callable[[int], str]) -> None:
        """Name the first few of these rows, if there are any, and count the others."""
        messages = [f"{self.row(i)}: {fault(i)}" for i in rows[:_NAMED_ROWS]]
        if len(rows) > _NAMED_ROWS:
            messages[-1] += f" The same goes for at least {len(rows) - _NAMED_ROWS:,} more."
        if messages:
            raise InputError(*messages)


def header_names(line: str, delimiter: str, axes: set[str]) -> list[str]:
    """The cells of a line without their units, if it can be a header."""
    cells = [cell.strip("'") for cell in split_cells(_UNIT.sub("", line.lstrip("#%")), delimiter)]
    fits = axes <= {cell.lower() for cell in cells} and not (delimiter == " " and re.search(r"[,;]", line))
    return cells if fits else []


class Reader:
    def __init__(self, source: str, required: Sequence[str], optional: Sequence[str]) -> None:
        self.source, self.required, self.optional = source, required, optional
        self.delimiter, self.width, self.axes = ",", 0, {"x", "y"} & set(required)
        self.places: dict[str, int] = {}
        self.units: dict[str, str] = {}
        self.marks: dict[str, str] = {}  # for each decimal mark, where it was first seen
        self.certain = False  # whether a comma has been seen that cannot be a thousands separator

    def refuse(self, message: str) -> NoReturn:
        raise InputError(f"{self.source}: {message}")

    def find_layout(self, lines: list[tuple[int, str]]) -> int:
        """Returns how many of the first lines come before the data."""
        headers = [
            (i, delimiter)
            for i, (_, line) in enumerate(lines)
            for delimiter in DELIMITERS
            if header_names(line, delimiter, self.axes)
        ]
        if headers:  # a title may mention x and y too, so take the last of those that follow each other
            first = headers[0][0]
            index = max(i for i, _ in headers if not any(NUMBER.match(line.strip()) for _, line in lines[first:i]))
            self._read_header(*lines[index], next(delimiter for i, delimiter in headers if i == index))
            return index + 1 + any(self._read_units(line) for _, line in lines[index + 1 : index + 2])
        for index, (_, line) in enumerate(lines):
            for delimiter in DELIMITERS:
                cells = split_cells(line, delimiter)
                filled = [place for place, cell in enumerate(cells) if cell]
                if len(filled) >= len(self.axes) and all(
                    NUMBER.fullmatch(cells[p]) and cells[p][-1] != "," for p in filled
                ):
                    self.delimiter, self.width = delimiter, len(cells)
                    return self._without_header(lines[: index + 1], filled)
        self.refuse(f"it has no header {','.join(self.required)} and no row of numbers. Give one point on each row.")

    def _read_header(self, number: int, line: str, delimiter: str) -> None:
        cells = header_names(line, delimiter, self.axes)
        for name in (*self.required, *self.optional):
            found = [i for i, cell in enumerate(cells) if cell.lower() == name.lower()]
            found = found if len(found) < 2 else [i for i in found if cells[i] == name] or found
            if len(found) > 1:
                self.refuse(f"the header on line {number} has the column {name} twice. Rename one.")
            if found and found[0] not in self.places.values():  # a parameter U is not the column u
                self.places[name] = found[0]
            elif name in self.required:
                self.refuse(f"the header {brief(line)} on line {number} has no column {name}. Name that column {name}.")
        self.delimiter, self.width = delimiter, len(cells)
        for name, place in self.places.items():
            if found_unit := re.search(rf"(?<![^\s,;|\"'#%]){re.escape(cells[place])}{_UNIT.pattern}", line):
                self.units[name] = found_unit[1][1:-1].strip()

    def _read_units(self, line: str) -> bool:
        """Whether this is a row of units."""
        cells = split_cells(line, self.delimiter)
        if fits := all(place < len(cells) and _BARE_UNIT.fullmatch(cells[place]) for place in self.places.values()):
            self.units |= {name: cells[place].strip("[]()") for name, place in self.places.items()}
        return fits

    def _without_header(self, lines: list[tuple[int, str]], filled: list[int]) -> int:
        names = ",".join(self.required)
        start = len(lines) - 1
        for index, (number, line) in reversed(list(enumerate(lines[:-1]))):
            cells = [cell for cell in split_cells(line, self.delimiter) if cell]
            numeric = [bool(NUMBER.fullmatch(cell)) for cell in cells]
            if not line.startswith("#") and any(numeric) and (self.delimiter != " " or len(cells) <= len(filled)):
                start = index  # a row with a fault, which will be named
            elif not line.startswith("#") and len(cells) == len(filled):
                self.refuse(
                    f"the header {brief(line)} on line {number} does not name the columns {names}. Rename them."
                )
        if len(filled) != len(self.required):
            self.refuse(
                f"line {lines[-1][0]} has {len(filled)} numbers where {names} are {len(self.required)}. "
                "Add a header that names the columns; with decimal commas, separate them by semicolons."
            )
        self.places = dict(zip(self.required, filled, strict=True))
        return start

    def is_row(self, line: str) -> bool:
        cells = split_cells(line, self.delimiter)
        return all(place < len(cells) and NUMBER.fullmatch(cells[place]) for place in self.places.values())

    def block(self, numbers: list[int], lines: list[str], first: int) -> Table:
        table = Table(self.source, {}, first, numbers)
        if (columns := self._at_once(lines)) is not None:
            table.columns.update(columns)
            return table
        rows = [split_cells(line, self.delimiter) for line in lines]
        table.refuse(
            [i for i, cells in enumerate(rows) if len(cells) != self.width and self._shifted(cells)],
            lambda i: (
                f"{len(rows[i])} cells where {self.width} are expected, so it is unclear which "
                "is which. Fill every cell; with decimal commas, separate the columns by semicolons."
            ),
        )
        texts = {
            name: [cells[place] if place < len(cells) else "" for cells in rows] for name, place in self.places.items()
        }
        faults: dict[int, str] = {}  # the first of each row
        for name, column in texts.items():
            for i in (i for i, cell in enumerate(column) if not NUMBER.fullmatch(cell)):
                column[i] = plain_number(written := column[i], self.delimiter)
                if not NUMBER.fullmatch(column[i]):
                    fault = f"is {brief(written)}, which is not a finite number" if written else "is empty"
                    faults.setdefault(i, f"{name} {fault}. Give a plain number, or remove the row.")
        table.refuse(sorted(faults), faults.__getitem__)
        for name, column in texts.items():
            table.columns[name] = self._numbers(column, name, table)
        if len(self.marks) > 1:
            self.refuse(
                f"it has both decimal marks: {' and '.join(self.marks.values())}. Use one, and no thousands separator."
            )
        return table

    def _at_once(self, lines: list[str]) -> dict[str, np.ndarray] | None:
        """The columns by NumPy's parser, if the rows are regular and show no new decimal mark; else None.

        Whatever this declines is read cell by cell, which is what defines the format and names the faults.
        """
        text = "\n".join(lines)
        if '"' in text and (
            self.delimiter == " " or re.search(r'\s"', text.replace("\n", "").replace(self.delimiter, ","))
        ):
            return None
        if "." not in self.marks:
            text = text.replace(".", "!")
        if "," in self.marks and self.delimiter != ",":
            text = text.replace(",", ".")
        cells = max(self.width, len(split_cells(lines[0], self.delimiter)))
        kinds = np.dtype([(str(i), float if i in self.places.values() else "U1") for i in range(cells)])
        delimiter = None if self.delimiter == " " else self.delimiter
        try:
            rows = np.loadtxt(
                text.replace("D", "e").replace("d", "e").split("\n"), kinds, None, delimiter, ndmin=1, quotechar='"'
            )
        except ValueError:
            return None
        columns = {name: np.ascontiguousarray(rows[str(place)]) for name, place in self.places.items()}
        regular = len(rows) == len(lines) and all((rows[str(i)] == "").all() for i in range(self.width, cells))
        return columns if regular and all(np.isfinite(column).all() for column in columns.values()) else None

    def _shifted(self, cells: list[str]) -> bool:
        """Whether there are cells too many or, between spaces, a missing one has moved the later ones."""
        missing = self.delimiter == " " and max(self.places.values()) < len(cells) < self.width
        return missing or any(cells[self.width :])

    def _numbers(self, cells: list[str], name: str, table: Table) -> np.ndarray:
        text = " ".join(cells)
        for mark in set(".,") - self.marks.keys():
            if mark in text:
                index = next(i for i, cell in enumerate(cells) if mark in cell)
                self.marks[mark] = f"{cells[index]} on line {table.lines[index]}"
        if "," in text and not self.certain:
            self.certain = self.delimiter == ";" or any("," in c and not _THOUSANDS.fullmatch(c) for c in cells)
        values = np.array(text.translate(str.maketrans(",dD", ".ee")).split(), dtype=float)
        infinite = np.flatnonzero(~np.isfinite(values))
        table.refuse(infinite, lambda i: f"{name} is {brief(cells[i])}, which is not finite. Correct it.")
        return values
