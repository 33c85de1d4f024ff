"""The run folder. Nothing read from it is executed: its YAML is plain data, and its .pt files are weights only."""

import io
import json
import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import yaml

from tfi_cli import plain_yaml
from tfi_cli.errors import InputError
from tfi_cli.runs.atomic import remove, write
from tfi_cli.runs.history import spare

FORMAT = 2
CONFIG, RESULT, MODEL, HISTORY = "config.yaml", "result.json", "model.pt", "history.csv"
CHECKPOINT, PREVIOUS, MISFITS = "checkpoint.pt", "checkpoint.previous.pt", "misfits.csv"
START, TIMES, CURVES, STEPS, ANIMATION = "start.pt", "times.csv", "outputs.csv", "steps", "animation.gif"
EVENTS, FIGURES, TABLES, LINES, LOCK = "tensorboard", "figures", "tables", "lines", ".lock"
_CONTENTS = (
    RESULT,
    MODEL,
    HISTORY,
    CHECKPOINT,
    PREVIOUS,
    CONFIG,
    MISFITS,
    START,
    TIMES,
    CURVES,
    f"{STEPS}/*_??????.pt",
    f"{FIGURES}/{ANIMATION}",
    f"{EVENTS}/events.out.tfevents.*",
)
_FIGURES = ("solution", "view", "outputs", "modes", "points", "loss", "unknowns", "fit", LINES)


def new_directory(wanted: str | Path | None, parent: Path) -> Path:
    """The `wanted` folder, or else one under `parent` that no other process has."""
    stamp = time.strftime("%Y-%m-%d_%H-%M-%S")
    for attempt in count():
        path = Path(wanted).expanduser() if wanted else parent / (f"{stamp}_{attempt + 1}" if attempt else stamp)
        try:
            path.mkdir(parents=True, exist_ok=bool(wanted))
            break
        except OSError as error:
            if wanted or not path.is_dir():
                raise InputError(
                    f"output_dir: cannot create {path}: {error.strerror}. Choose another folder."
                ) from None
    return path


def require_empty(path: Path, remedy: str) -> None:
    if any(entry.name != LOCK and entry.name != ".hydra" and entry.suffix != ".log" for entry in path.iterdir()):
        raise InputError(f"output_dir: {path} already exists and is not empty. {remedy}")


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @classmethod
    def open(cls, path: str | Path) -> "RunFolder":
        folder = cls(Path(path).expanduser())
        if not (folder.path / CONFIG).is_file():
            inner = sorted(folder.path.glob(f"*/{CONFIG}"))
            remedy = f"Name one of the runs in it, such as {inner[-1].parent}." if inner else "Check the path."
            raise InputError(f"{path} is not a run folder: it has no {CONFIG}. {remedy}")
        return folder

    @contextmanager
    def locked(self) -> Iterator[None]:
        """One process at a time. The lock goes with the process, however that ends."""
        try:
            file = (self.path / LOCK).open("a")
        except OSError as error:
            raise InputError(
                f"output_dir: cannot write in {self.path}: {error.strerror}. Use another folder."
            ) from None
        with file:
            if sys.platform != "win32":
                import fcntl

                try:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    raise InputError(
                        f"output_dir: {self.path} is in use by another run. Wait, or choose another."
                    ) from None
                except OSError:
                    pass  # some cluster file systems have no locks
            yield

    def clear(self) -> None:
        """Remove a run's own files, and nothing else."""
        config = (self.path / CONFIG).read_text(encoding="utf-8", errors="replace")
        tables = [path for path in self.path.glob(f"{TABLES}/*") if f"{TABLES}/{path.name}" in config]
        tables += [path for path in self.path.glob(f"{LINES}/*.csv") if f"{path.stem}:" in config.split()]
        patterns = [*_CONTENTS, *(f"{FIGURES}/{name}.png" for name in _FIGURES)]
        patterns.append(spare(Path(HISTORY)).name)
        remove([*tables, *(path for pattern in patterns for path in self.path.glob(pattern))])

    def holds_run(self) -> bool:
        return (self.path / CONFIG).is_file() and self._mark() is not None

    def _mark(self) -> int | None:
        first = (self.path / CONFIG).read_bytes().partition(b"\n")[0].split()
        return int(first[-1]) if first[:-1] == [b"#", b"tfi", b"run", b"format"] and first[-1].isdigit() else None

    def write_config(self, config: dict[str, Any]) -> None:
        text = plain_yaml.dump(config)
        write(self.path / CONFIG, f"# tfi run format {FORMAT}\n{text}")

    def config(self) -> dict[str, Any]:
        if (self._mark() or 0) > FORMAT:
            raise InputError(f"{self.path} has format {self._mark()}, and this tfi reads up to {FORMAT}. Upgrade tfi.")
        try:
            config = plain_yaml.load((self.path / CONFIG).read_bytes())
        except (yaml.YAMLError, RecursionError):
            config = None
        if not isinstance(config, dict):
            raise InputError(f"{self.path / CONFIG} is damaged, or is not plain YAML. Restore it from a copy.")
        return config

    def add_table(self, name: str, content: bytes) -> str:
        """Returns the copy's path in the folder."""
        (self.path / TABLES).mkdir(exist_ok=True)
        names = (f"{TABLES}/{i + 1}_{name}" if i else f"{TABLES}/{name}" for i in count())
        relative = next(n for n in names if not (self.path / n).exists() or (self.path / n).read_bytes() == content)
        write(self.path / relative, content)
        return relative

    def table(self, relative: str) -> str:
        path = (self.path / relative).resolve()
        if not path.is_relative_to(self.path.resolve()):
            raise InputError(
                f"{self.path / CONFIG} names the table {relative}, outside its folder. Copy it into tables/."
            )
        return str(path)

    def write_result(self, result: dict[str, Any]) -> None:
        write(self.path / RESULT, json.dumps(finished_result(result), indent=2) + "\n")

    def result(self) -> dict[str, Any] | None:
        try:
            result = json.loads((self.path / RESULT).read_bytes())
        except FileNotFoundError:
            return None
        except ValueError:
            result = None
        if not isinstance(result, dict) or not isinstance(result.get("format"), int) or "status" not in result:
            raise InputError(f"{self.path / RESULT} is damaged. Delete it, and run tfi resume {self.path}.")
        if result["format"] > FORMAT:
            raise InputError(
                f"{self.path} has format {result['format']}, and this tfi reads up to {FORMAT}. Upgrade tfi."
            )
        return result

    def save(self, name: str, state: dict[str, Any]) -> None:
        import torch

        from tfi_cli.runs.weights import readable

        torch.save(readable(state), buffer := io.BytesIO())
        write(self.path / name, buffer.getvalue(), keep_as=self.path / PREVIOUS if name == CHECKPOINT else None)

    def load(self, name: str, remedy: str) -> dict[str, Any]:
        from tfi_cli.runs import weights

        try:
            state = weights.read(self.path / name)
        except Exception:  # a damaged archive fails in a dozen ways
            state = None
        if not isinstance(state, dict):
            raise InputError(f"{self.path / name} is missing or damaged, or holds more than weights. {remedy}")
        return state

    def checkpoint(self) -> dict[str, Any] | None:
        """The latest; the one before if a kill came between the two renames; None if the run never got to one."""
        present = [name for name in (CHECKPOINT, PREVIOUS) if (self.path / name).exists()]
        if not present:
            return None
        return self.load(present[0], f"Delete it to resume from {PREVIOUS if len(present) > 1 else 'the start'}.")


def finished_result(result: dict[str, Any]) -> dict[str, Any]:
    """With its format, and with null for each figure that is not finite."""
    return _finite({"format": FORMAT} | result)
