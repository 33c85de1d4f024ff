"""Putting measured tables into the docs, and running `tfi` for them."""

import os
import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).parents[1]
TFI = [sys.executable, "-m", "tfi_cli"]


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{found[1] if found else platform.machine()}, {os.cpu_count()} cores, torch {version('torch')}"


def table(header: list[str], rows: list[list[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def short(value: float | None) -> str:
    return (
        ""
        if value is None
        else f"{value:.1e}".replace("e-0", "e-").replace("e+00", "").replace("e+0", "e").replace("e+", "e")
    )


def publish(page: str, name: str, text: str) -> None:
    """Print the text, and put it between the page's markers for `name`."""
    print(text, flush=True)
    path, start, end = ROOT / "docs" / page, f"<!-- {name} -->", f"<!-- /{name} -->"
    before, found, rest = path.read_text().partition(start)
    if not found or end not in rest:
        raise SystemExit(f"{path} lacks the markers {start} and {end}")
    path.write_text(f"{before}{start}\n{text}\n{end}{rest.partition(end)[2]}")
