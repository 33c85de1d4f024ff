"""The runs below some folders, grouped by the keys that vary, with the spread over seeds."""

import re
from collections import Counter
from dataclasses import dataclass
from math import isnan, nan
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple
from zlib import crc32

from tfi_cli.answers.reading import rounded
from tfi_cli.errors import InputError
from tfi_cli.runs.events import flatten
from tfi_cli.runs.folder import CONFIG, RESULT, TABLES, RunFolder

OUTPUTS, OUTPUT_ERRORS = "outputs.", "output_errors."
_NOT_A_VARIANT = ("seed", "output_dir", "overwrite", "plots", "checkpoint_seconds")

_LONG_DECIMAL = re.compile(r"(?<![\w.])\d+\.\d{13,}(e[-+]?\d+)?")


def _shown(value: Any) -> str:
    """A key's value without the noise of binary arithmetic: 0.6499999999999999 is 0.65."""
    return _LONG_DECIMAL.sub(lambda number: repr(float(f"{float(number[0]):.14g}")), str(value))


class Spread(NamedTuple):
    median: float
    low: float
    high: float


@dataclass(frozen=True)
class Run:
    path: Path
    keys: dict[str, Any]
    result: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> "Run":
        """A run that cannot be read is reported as such, and does not hide the others."""
        folder = RunFolder(path)
        keys: dict[str, Any] = {}
        try:
            keys = flatten(folder.config()) if (path / CONFIG).is_file() else {"name": path.name}
            for key in [
                key for key in keys if key.endswith(".file") and keys[key].startswith(TABLES)
            ]:  # different tables may have one name
                keys[key] += f" #{crc32(Path(folder.table(keys[key])).read_bytes()):08x}"
            result = folder.result() or {"status": "unfinished", "reason": "it has no result yet"}
        except (InputError, OSError) as error:
            result = {"status": "damaged", "reason": str(error)}
        return cls(path, keys, result)

    @property
    def resumable(self) -> bool:
        return self.result["status"] in ("unfinished", "interrupted")

    def figures(self) -> dict[str, float]:
        result = self.result
        named = {**result.get("metrics", {}), **{f"fitted.{k}": v for k, v in result.get("unknowns", {}).items()}}
        named |= {f"eigenvalue.{i}": value for i, value in enumerate(result.get("eigenvalues", []), 1)}
        for prefix in (OUTPUTS, OUTPUT_ERRORS):
            named |= {prefix + name: nan if v is None else v for name, v in result.get(prefix[:-1], {}).items()}
        named["seconds"] = result.get("seconds", {}).get("total")
        return {name: value for name, value in named.items() if isinstance(value, int | float)}


@dataclass(frozen=True)
class Variant:
    """Runs that differ only in their seed."""

    keys: dict[str, str]
    runs: list[Run]

    @property
    def label(self) -> str:
        return " ".join(f"{key}={value}" for key, value in self.keys.items() if value) or str(
            self.runs[0].keys.get("name")
        )

    @property
    def statuses(self) -> str:
        counts = Counter(str(run.result["status"]) for run in self.runs)
        return ", ".join(f"{count} {status}" for status, count in counts.items())

    def spread(self, figure: str) -> Spread | None:
        values = [run.figures()[figure] for run in self.runs if figure in run.figures()]
        if any(map(isnan, values)):
            return Spread(nan, nan, nan)
        return Spread(median(values), min(values), max(values)) if values else None

    def error(self, output: str) -> float | None:
        """The largest estimate for a figure that is an output."""
        spread = self.spread(OUTPUT_ERRORS + output.removeprefix(OUTPUTS))
        return None if spread is None or isnan(spread.high) else spread.high

    def cell(self, figure: str, separator: str = " ") -> str:
        if (spread := self.spread(figure)) is None:
            return ""
        if isnan(spread.median):
            return "not finite" if figure.startswith(OUTPUTS) else ""
        style = (
            ".10g"
            if figure.startswith(("fitted", "eigenvalue.", "integral"))
            else ".1f"
            if figure == "seconds"
            else ".1e"
        )
        middle, low, high = (format(value, style) for value in spread)
        if figure.startswith(OUTPUTS):
            middle, low, high = (rounded(value, self.error(figure), 10) for value in spread)
        return middle if low == high else f"{middle}{separator}({low} to {high})"


def _varying(runs: list[Run]) -> list[str]:
    """The keys that vary, without those that merely follow from the name or the class of their section."""
    keys = list(dict.fromkeys(key for run in runs for key in run.keys if key not in _NOT_A_VARIANT))

    def follows(key: str, owner: str) -> bool:
        pairs = {(str(run.keys.get(owner)), str(run.keys.get(key))) for run in runs}
        return len(pairs) == len({first for first, _ in pairs})

    def implied(key: str) -> bool:
        section = key.partition(".")[0]
        absent = any(key not in run.keys for run in runs)
        return (key != "name" and follows(key, "name")) or (key != section and absent and follows(key, section))

    return [key for key in keys if len({str(run.keys.get(key)) for run in runs}) > 1 and not implied(key)]


def run_folders(path: Path) -> list[Path]:
    """The runs at or below `path`, with a sweep's jobs in the order of their numbers."""
    folders = {file.parent for file in path.rglob(RESULT)}
    folders |= {file.parent for file in path.rglob(CONFIG) if RunFolder(file.parent).holds_run()}
    return sorted(folders, key=lambda folder: (folder.parent, folder.name.partition("_")[0].zfill(9), folder))


def _labels(runs: list[Run], key: str) -> list[str]:
    """Values that differ only in their last digits keep them, if one folder holds both and so both were meant."""
    values = [str(run.keys.get(key, "")) for run in runs]
    exact = {(run.path.parent, value) for run, value in zip(runs, values, strict=True)}
    return list(map(_shown, values)) if len({(home, _shown(value)) for home, value in exact}) == len(exact) else values


@dataclass(frozen=True)
class Sweep:
    paths: tuple[Path, ...]
    keys: list[str]
    variants: list[Variant]

    @classmethod
    def read(cls, *paths: Path) -> "Sweep":
        """A run that is below several of the `paths` counts once."""
        folders: dict[Path, Path] = {}
        for path in paths:
            if not (found := run_folders(path)):
                raise InputError(f"{path} holds no runs. Give the folder of a run or of a sweep.")
            folders |= {folder.resolve(): folder for folder in found}
        runs = [Run.read(folder) for folder in folders.values()]
        labels = {key: _labels(runs, key) for key in _varying(runs)}
        keys = [key for key, values in labels.items() if len(set(values)) > 1]
        groups: dict[tuple[str, ...], list[Run]] = {}
        for i, run in enumerate(runs):
            groups.setdefault(tuple(labels[key][i] for key in keys), []).append(run)
        return cls(
            paths, keys, [Variant(dict(zip(keys, values, strict=True)), group) for values, group in groups.items()]
        )

    @property
    def repeated(self) -> bool:
        """Whether any variant has several runs, and so a spread."""
        return any(len(variant.runs) > 1 for variant in self.variants)

    @property
    def runs(self) -> list[Run]:
        return [run for variant in self.variants for run in variant.runs]

    @property
    def figures(self) -> list[str]:
        names = dict.fromkeys(name for run in self.runs for name in run.figures())
        return sorted(names, key=lambda name: (name == "seconds", not name.startswith(OUTPUTS)))

    @property
    def troubled(self) -> list[Run]:
        return [run for run in self.runs if run.result["status"] not in ("converged", "budget_spent")]

    def name_of(self, run: Run) -> str:
        """Its path from the folder that was read; with several folders, from the working directory."""
        inside = len(self.paths) == 1 and run.path != self.paths[0]
        return str(run.path.relative_to(self.paths[0]) if inside else run.path)

    @property
    def troubles(self) -> list[str]:
        return [f"{self.name_of(run)}: {run.result['status']}: {run.result.get('reason')}" for run in self.troubled]
