"""The float64 history of a run's loss and other scalars."""

import csv
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from math import nan
from pathlib import Path

import numpy as np

from tfi_cli.runs.atomic import FileInUse, write


def spare(path: Path) -> Path:
    """Where a history goes when another program holds `path`."""
    return path.with_suffix(f".latest{path.suffix}")


@dataclass
class History:
    """CSV lines, kept as text so that a checkpoint is cheap. A column that appears later is appended."""

    columns: list[str] = field(default_factory=lambda: ["loss"])
    lines: list[str] = field(default_factory=list)

    def add(self, step: int, phase: str, scalars: dict[str, float]) -> None:
        self.columns += [name for name in scalars if name not in self.columns]
        self.lines.append(
            ",".join([str(step), phase, *(repr(scalars[c]) if c in scalars else "" for c in self.columns)])
        )

    def text(self) -> str:
        commas = len(self.columns) + 1
        rows = (line + "," * (commas - line.count(",")) for line in self.lines)
        return "\n".join([",".join(["step", "phase", *self.columns]), *rows]) + "\n"

    @classmethod
    def parse(cls, text: str) -> "History":
        header, *lines = text.splitlines()
        return cls(header.split(",")[2:], lines)

    @classmethod
    def read(cls, path: Path) -> "History":
        present = [file for file in (spare(path), path) if file.is_file()]
        return cls.parse(present[0].read_text(encoding="utf-8")) if present else cls()

    def write(self, path: Path, last: bool) -> Path:
        """Returns the file that has it. If `path` is in use, the `last` state goes beside it; an earlier one raises."""
        try:
            write(path, self.text(), wait=last)
        except FileInUse:
            if not last:
                raise
            write(spare(path), self.text())
            return spare(path)
        with suppress(OSError):
            spare(path).unlink()
        return path

    def changes_of_phase(self) -> list[tuple[int, str, str]]:
        """The last step of a phase, its name, and the name of the next."""
        rows = (line.split(",", 2) for line in self.lines)
        return [(int(row[0]), row[1], following[1]) for row, following in pairwise(rows) if row[1] != following[1]]

    def curve(self, column: str, along: str = "step") -> tuple[np.ndarray, np.ndarray]:
        """The places at which a column has a finite value, and the values."""
        first, place = (["step", "phase", *self.columns].index(name) for name in (along, column))
        rows = [(float(row[first]), float(row[place] or nan)) for row in csv.reader(self.lines) if len(row) > place]
        steps, values = np.array(rows).reshape(-1, 2).T
        return steps[np.isfinite(values)], values[np.isfinite(values)]
