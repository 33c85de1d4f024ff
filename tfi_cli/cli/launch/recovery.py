"""The jobs that a roster lacks, worked out from the command line that Hydra keeps in multirun.yaml.

The first release wrote no roster, and a sweep in batches is enrolled a batch at a time.
"""

import re
import sys
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.types import Override
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from tfi_cli.cli.launch.enrolment import as_job, enrol
from tfi_cli.cli.launch.ranges import decimal_places, rounded
from tfi_cli.config.compose import HYDRA_ERRORS, Composer, as_input_error
from tfi_cli.errors import InputError
from tfi_cli.runs.roster import Roster

MULTIRUN = "multirun.yaml"
_PROBLEM: tuple[str, ...] = (
    "geometry",
    "boundary",
    "pde",
    "constants",
    "exact",
    "parameters",
    "unknowns",
    "data",
    "tables",
    "fields",
)
_PROBLEM += ("definitions", "view", "time", "initial", "outputs", "constraints", "lines")
_ANY_ID, _ANY_NUMBER = "<id>", -1234567


@dataclass(frozen=True)
class _Command:
    """Only the overrides of the task are taken, never Hydra's own, which could name code to import."""

    words: list[str]
    subdir: str
    directory: Path
    config_dir: Path | None
    problem: dict[str, Any]

    @classmethod
    def read(cls, file: Path) -> "_Command":
        try:
            master = yaml.safe_load(file.read_bytes())
            hydra = master["hydra"]
            words = [f"{key}={value}" for key, value in (hydra["sweeper"].get("params") or {}).items()]
            words += hydra["overrides"]["task"]
            sources = [s["path"] for s in hydra["runtime"]["config_sources"] if s["provider"] == "command-line"]
            directory = Path(hydra["runtime"]["cwd"])
            return cls(
                [word for word in words if not re.match(r"[\s+~]*hydra\b", word)],
                hydra["sweep"]["subdir"],
                directory if directory.is_dir() else Path.cwd(),
                Path(sources[0]) if sources and Path(sources[0]).is_dir() else None,
                {key: master[key] for key in _PROBLEM if key in master},
            )
        except (yaml.YAMLError, LookupError, TypeError, AttributeError):
            raise InputError(f"{file} is damaged. Restore it from a copy.") from None

    def compose(self, composer: Composer, words: list[str]) -> DictConfig:
        config = composer.load_configuration("config", words, RunMode.RUN)
        config.hydra.sweep.subdir = self.subdir
        return config


def _unrounded_label(overrides: list[Override], swept: list[str]) -> str:
    """A job's values as the first release wrote them in the name of its folder."""
    values = [(o.key_or_group, str(o.value())) for o in overrides if o.key_or_group in swept]
    label = ",".join(f"{key}={Path(value).stem if key == 'experiment' else value}" for key, value in values)
    return re.sub(r"[^\w.,=+-]", "_", label)[:150]


def _folder_pattern(config: DictConfig, number: int, label: str, shuffled: bool) -> str:
    config.hydra.job.override_dirname = label
    with as_job(config, _ANY_NUMBER, _ANY_ID) as name:
        if not (label in name or (not shuffled and str(_ANY_NUMBER) in name)):
            raise InputError("The folders' names do not say which job is which. Run the rest of them anew.")
        digits = r"\d+" if shuffled else str(number)
        return re.escape(name).replace(re.escape(str(_ANY_NUMBER)), digits).replace(_ANY_ID, r"\w+")


def _warn_of_edits(command: _Command, composer: Composer) -> None:
    today: Any = OmegaConf.to_container(composer.load_configuration("config", command.words, RunMode.MULTIRUN))
    if changed := [key for key, value in command.problem.items() if not _holds(today.get(key), value)]:
        print(f"warning: {', '.join(changed)} changed since the sweep began; new jobs get the change.", file=sys.stderr)


def _holds(today: Any, then: Any) -> bool:
    """Keys that have been added since, with their defaults, do not count. Nor does the form of a path."""
    if isinstance(today, dict) and isinstance(then, dict):
        return all(key == "file" or _holds(today.get(key), value) for key, value in then.items())
    return str(today) == str(then) or today == then


def _enrol_missing(roster: Roster, command: _Command, folders: list[str]) -> None:
    composer, entries = Composer(command.config_dir), roster.entries()
    overrides = composer.parse(command.words)
    (jobs,) = BasicSweeper.split_arguments(overrides, None)
    unclaimed = sorted(set(folders) - {entry.folder for entry in entries})
    if len(entries) + len(unclaimed) >= len(jobs):
        return
    composer.swept = [override.key_or_group for override in overrides if override.is_sweep_override()]
    shuffled = any(getattr(override.value(), "shuffle", False) for override in overrides)
    places = {} if unclaimed else decimal_places(overrides)  # jobs from before rosters had their ranges unrounded
    enrolled, missing = [entry.overrides for entry in entries], []
    for number, words in enumerate(jobs):
        if (meant := rounded(words, places)) in enrolled:
            enrolled.remove(meant)
            continue
        label = _unrounded_label(composer.parse(words), composer.swept)
        pattern = _folder_pattern(command.compose(composer, words), number, label, shuffled)
        if found := next((name for name in unclaimed if re.fullmatch(pattern, name)), None):
            unclaimed.remove(found)
        else:
            missing.append((number, meant))
    _warn_of_edits(command, composer)
    taken = {entry.number for entry in entries}
    for number, words in missing:
        while number in taken:
            number += len(jobs)
        taken.add(enrol(roster, number, words, command.compose(composer, words)).number)


def complete(roster: Roster, folders: list[Path]) -> None:
    """Enrols the jobs that are neither on the roster nor among the run `folders`."""
    if not (file := roster.sweep / MULTIRUN).is_file():
        return
    command, names = _Command.read(file), [folder.relative_to(roster.sweep).as_posix() for folder in folders]
    roster = Roster(roster.sweep.absolute())
    try:
        with chdir(command.directory):
            _enrol_missing(roster, command, names)
    except (InputError, *HYDRA_ERRORS) as error:
        reason = error if isinstance(error, InputError) else as_input_error(error)
        raise InputError(f"cannot work out which jobs of {file.parent} have not begun: {reason}") from None
