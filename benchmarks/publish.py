"""Putting measured tables into the docs, and running `tfi` for them."""

import os
import platform
import re
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).parents[1]
TFI = [sys.executable, "-m", "tfi_cli"]


def processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return re.sub(r"\((R|TM)\)| Processor", "", found[1]) if found else platform.machine()


def hardware() -> str:
    return f"{processor()}, {os.cpu_count()} cores, torch {version('torch')}"


def table(header: list[str], rows: Sequence[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def short(value: float | None) -> str:
    return (
        ""
        if value is None
        else f"{value:.1e}".replace("e-0", "e-").replace("e+00", "").replace("e+0", "e").replace("e+", "e")
    )


def split_at_markers(path: Path, name: str) -> tuple[str, str, str]:
    start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
    before, _, rest = path.read_text().partition(start)
    between, found, after = rest.partition(end)
    if not found:
        raise SystemExit(f"{path} lacks the markers {start} and {end}")
    return before + start, between, end + after


def published(page: str, name: str) -> list[list[str]]:
    """The cells of the table now between the page's markers for `name`, without its header."""
    lines = split_at_markers(ROOT / "docs" / page, name)[1].splitlines()
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines if line.startswith("|")][2:]


def publish(page: str, name: str, text: str) -> None:
    """Print the text, and put it between the page's markers for `name`."""
    print(text, flush=True)
    path = ROOT / "docs" / page
    before, _, after = split_at_markers(path, name)
    path.write_text(f"{before}\n{text}\n{after}")
