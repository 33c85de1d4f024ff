"""The jobs of a sweep, written down before they are launched, so that those which never began can be started later."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path, PurePath
from typing import Any

from tfi_cli.errors import InputError
from tfi_cli.runs.atomic import write
from tfi_cli.runs.folder import CONFIG, RunFolder

ROSTER = ".jobs"


@dataclass(frozen=True)
class Entry:
    """`folder` is relative to the sweep, and the tables in `config` to the roster. A `refusal` says why it has none."""

    number: int
    folder: str
    overrides: list[str]
    config: dict[str, Any]
    refusal: str | None = None


@dataclass(frozen=True)
class Roster:
    sweep: Path

    @property
    def path(self) -> Path:
        return self.sweep / ROSTER

    @property
    def tables(self) -> RunFolder:
        """Holds one copy of each table that the jobs name."""
        self.path.mkdir(exist_ok=True)
        return RunFolder(self.path)

    @property
    def stop_request(self) -> Path:
        """While this file exists, the sweep's jobs stop at their next step."""
        return self.path / "stop"

    def add(self, entry: Entry) -> None:
        self.path.mkdir(exist_ok=True)
        write(self.path / f"{entry.number}.json", json.dumps(asdict(entry)))

    def entry(self, number: int) -> Entry:
        file = self.path / f"{number}.json"
        try:
            entry = Entry(**json.loads(file.read_bytes()))
            folder = PurePath(entry.folder)
            if isinstance(entry.config, dict) and not folder.anchor and ".." not in folder.parts:
                return entry
        except (ValueError, TypeError):
            pass
        raise InputError(f"{file} is damaged, or names a folder outside the sweep. Delete it.")

    def numbers(self) -> list[int]:
        return sorted(int(file.stem) for file in self.path.glob("*.json") if file.stem.isdecimal())

    def has_begun(self, entry: Entry) -> bool:
        return (self.sweep / entry.folder / CONFIG).is_file()

    def entries(self) -> list[Entry]:
        return [self.entry(number) for number in self.numbers()]

    def waiting(self) -> list[Entry]:
        return [entry for entry in self.entries() if not self.has_begun(entry)]
