"""Writing predictions that arrive in blocks of rows (x, y, u, u_x, u_y, ...)."""

import tempfile
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TextIO
from xml.etree import ElementTree

import numpy as np

from tfi_cli.errors import InputError
from tfi_cli.geometry.domain import Domain
from tfi_cli.problem.statement import Problem
from tfi_cli.runs.atomic import replacing
from tfi_cli.runs.decimals import csv_lines

SUFFIXES = (".csv", ".npz", ".vtu", ".pvd")
Grid = tuple[int, Domain]
"""The number of points along each side of a domain's bounding box."""
HELD_BYTES = 2**26  # of rows that wait in memory; more wait in a temporary file


def columns_of(problem: Problem, timed: bool = True) -> list[str]:
    ends = ["", *(f"_{axis}" for axis in problem.axes)]
    return [
        *problem.axes,
        *"t"[: bool(timed and problem.time)],
        *(name + end for name in problem.fields for end in ends),
    ]


def write_csv(blocks: Iterable[np.ndarray], file: TextIO, columns: Sequence[str]) -> None:
    """Each number is the shortest text that reads back to the same float64."""
    header = ",".join(columns) + "\n"
    for block in blocks:
        file.write(header + csv_lines(block))
        header = ""


def print_csv(blocks: Iterable[np.ndarray], file: TextIO, columns: Sequence[str]) -> None:
    """What is printed cannot be taken back, so nothing is until the last block has come without a fault."""
    with tempfile.SpooledTemporaryFile(HELD_BYTES) as spool:
        for block in blocks:
            spool.write(block.tobytes())
        spool.seek(0)
        chunks = iter(partial(spool.read, 2**14 * 8 * len(columns)), b"")
        write_csv((np.frombuffer(chunk).reshape(-1, len(columns)) for chunk in chunks), file, columns)


def _lattice_cells(rows: np.ndarray, grid: Grid) -> np.ndarray:
    """The squares of the grid that lie in the domain."""
    size, domain = grid
    low, span = rows[:, :2].min(axis=0), np.ptp(rows[:, :2], axis=0)
    steps = [np.diff(np.unique(rows[:, axis])).min(initial=span[axis] or 1) for axis in (0, 1)]
    index = np.full((size + 1, size + 1), -1)
    index[tuple(np.rint((rows[:, :2] - low) / steps).astype(int).T)] = np.arange(len(rows))
    cells = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], axis=2).reshape(-1, 4)
    cells = cells[(cells >= 0).all(axis=1)]
    return cells[domain.covers(rows[:, :2][cells])]


def _write_vtu(
    rows: np.ndarray, path: Path, grid: Grid | None, columns: Sequence[str], vector: Sequence[str] | None
) -> None:
    import meshio

    squares = _lattice_cells(rows, grid) if grid and columns[1] == "y" else ()
    cells = ("quad", squares) if len(squares) else ("vertex", np.arange(len(rows))[:, None])
    data = {name: np.ascontiguousarray(column) for name, column in zip(columns, rows.T, strict=True)}
    points = np.column_stack([data.pop(axis, np.zeros(len(rows))) for axis in ("x", "y", "")])
    if vector is not None:
        data.setdefault(vector[0], np.column_stack([*(data[name] for name in vector[1:]), np.zeros(len(rows))]))
    meshio.Mesh(points, [cells], point_data=data).write(path, "vtu")


def _check_free(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise InputError(f"-o: {path} already exists. Choose another name, or add --overwrite.")
    if not path.parent.is_dir():
        raise InputError(f"-o: there is no folder {path.parent}. Create it first.")


def export_series(path: Path, times: Sequence[float], overwrite: bool, write_at: Callable[[float, Path], None]) -> None:
    """ParaView's list of .vtu files, one for each time, which lie beside it."""
    files = [path.with_name(f"{path.stem}_{i:04}.vtu") for i in range(len(times))]
    for file in (path, *files):
        _check_free(file, overwrite)
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for t, file in zip(times, files, strict=True):
        write_at(t, file)
        ElementTree.SubElement(collection, "DataSet", timestep=repr(t), file=file.name)
    with replacing(path) as scratch:
        ElementTree.ElementTree(root).write(scratch, "utf-8", xml_declaration=True)


def export(
    blocks: Iterable[np.ndarray],
    path: Path,
    grid: Grid | None,
    overwrite: bool,
    columns: Sequence[str],
    vector: Sequence[str] | None,
) -> None:
    """A `vector` is its name, and those of its two columns."""
    if (suffix := path.suffix.lower()) not in SUFFIXES[:3]:
        raise InputError(f"-o: {path.name} has no known ending. Use .csv, .npz or .vtu; in time, .pvd with --grid.")
    _check_free(path, overwrite)
    with replacing(path) as scratch:
        if suffix == ".csv":
            with scratch.open("w", encoding="utf-8", newline="") as file:
                write_csv(blocks, file, columns)
            return
        with tempfile.TemporaryFile(dir=path.parent) as spool:
            for block in blocks:
                spool.write(block.tobytes())
            spool.flush()
            rows = np.memmap(spool, float, "r").reshape(-1, len(columns))
            if suffix == ".vtu":
                _write_vtu(rows, scratch, grid, columns, vector)
            else:
                arrays: dict[str, Any] = dict(zip(columns, rows.T, strict=True))
                with scratch.open("wb") as archive:
                    np.savez(archive, **arrays)
