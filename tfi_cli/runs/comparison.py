"""The runs below a folder, grouped by the keys that vary, with the spread over seeds."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple
from zlib import crc32

from tfi_cli.errors import InputError
from tfi_cli.runs.events import flatten
from tfi_cli.runs.folder import CONFIG, RESULT, TABLES, RunFolder

_NOT_A_VARIANT = ("seed", "output_dir", "overwrite", "plots", "checkpoint_seconds")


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

    def figures(self) -> dict[str, float]:
        result = self.result
        named = {**result.get("metrics", {}), **{f"fitted.{k}": v for k, v in result.get("unknowns", {}).items()}}
        named |= {f"eigenvalue.{i}": value for i, value in enumerate(result.get("eigenvalues", []), 1)}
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
        return Spread(median(values), min(values), max(values)) if values else None

    def cell(self, figure: str, separator: str = " ") -> str:
        if (spread := self.spread(figure)) is None:
            return ""
        style = (
            ".10g"
            if figure.startswith(("fitted", "eigenvalue.", "integral"))
            else ".1f"
            if figure == "seconds"
            else ".1e"
        )
        span = f"{separator}({spread.low:{style}} to {spread.high:{style}})" if spread.low != spread.high else ""
        return f"{spread.median:{style}}{span}"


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


@dataclass(frozen=True)
class Sweep:
    path: Path
    keys: list[str]
    variants: list[Variant]

    @classmethod
    def read(cls, path: Path) -> "Sweep":
        folders = {file.parent for file in path.rglob(RESULT)} | {
            f.parent for f in path.rglob(CONFIG) if RunFolder(f.parent).holds_run()
        }
        if not folders:
            raise InputError(f"{path} holds no runs. Give the folder of a run or of a sweep.")
        runs = [
            Run.read(folder)
            for folder in sorted(folders, key=lambda f: (f.parent, f.name.partition("_")[0].zfill(9), f))
        ]
        keys = _varying(runs)
        groups: dict[tuple[str, ...], list[Run]] = {}
        for run in runs:
            groups.setdefault(tuple(str(run.keys.get(key, "")) for key in keys), []).append(run)
        return cls(
            path, keys, [Variant(dict(zip(keys, values, strict=True)), group) for values, group in groups.items()]
        )

    @property
    def runs(self) -> list[Run]:
        return [run for variant in self.variants for run in variant.runs]

    @property
    def figures(self) -> list[str]:
        names = dict.fromkeys(name for run in self.runs for name in run.figures())
        return sorted(names, key=lambda name: name == "seconds")

    @property
    def troubled(self) -> list[Run]:
        return [run for run in self.runs if run.result["status"] not in ("converged", "budget_spent")]
