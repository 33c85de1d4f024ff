"""Experiment files, presets and problem files: finding them, reading them, and laying one over another."""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import Any

import yaml

from tfi_cli.config.paths import absolute, resolved
from tfi_cli.config.text import open_text
from tfi_cli.errors import InputError, brief, suggest
from tfi_cli.plain_yaml import Loader

_PACKAGE = Path(__file__).parents[1]
BUNDLED = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent
"""Where conf/ and experiments/ are: inside the package in a wheel, and beside it in a checkout."""

PROBLEM_GROUPS = ("geometry", "boundary", "pde")
RECIPE_GROUPS = ("network", "sampler", "optimizer")
GROUPS = (*PROBLEM_GROUPS, *RECIPE_GROUPS, "trial")
ALTERNATIVES = {
    "geometry": ("vertices", "file", "regular", "rectangle", "circle", "ellipse", "interval"),
    "boundary": ("edges", "value"),
    "pde": ("equation", "energy", "equations"),
}
SUFFIXES = (".yaml", ".yml")
MAX_CHARACTERS, MAX_VALUES = 1_000_000, 200_000

Config = dict[str, Any]


def _values(node: Any) -> Iterator[Any]:
    yield node
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from _values(child)


def read_yaml(path: Path, key: str) -> Config:
    with open_text(path, key) as file:
        text = file.read(MAX_CHARACTERS + 1).replace("\u00a0", " ").rstrip("\x1a")
    text = re.sub(r"(?m)^```[\w .]*$", "", text)  # copied from a page of Markdown
    try:
        documents = [document for document in yaml.load_all(text, Loader) if document is not None] or [{}]
        values = list(islice(_values(documents), MAX_VALUES + 1))
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(
            f"{key}: {path.name}{line}: {error.problem}. Indent with spaces, and put formulas in a list in quotes."
        ) from None
    except (yaml.YAMLError, RecursionError, ValueError):
        raise InputError(f"{key}: {path.name} is not readable as YAML. Save it as plain text.") from None
    if len(text) > MAX_CHARACTERS or len(values) > MAX_VALUES:
        raise InputError(f"{key}: {path.name} is too large for a problem file. Move its numbers to a CSV file.")
    if len(documents) > 1 or not isinstance(documents[0], dict):
        raise InputError(f"{key}: {path.name} must be one mapping, with keys such as geometry, boundary and pde.")
    for value in values:
        if not isinstance(value, dict | list | str | int | float | None):
            raise InputError(f"{key}: {path.name} holds {brief(value)}. Use only numbers, text, lists and mappings.")
    return documents[0]


def table_entries(config: Config) -> list[Config]:
    """The mappings whose key `file` names a table."""
    nodes = _values([config.get(key) for key in ("geometry", "boundary", "data")])
    if isinstance(tables := config.get("tables"), dict):  # one of which may be called "file"
        nodes = chain(nodes, tables.values())
    return [node for node in nodes if isinstance(node, dict) and node.get("file") is not None]


def with_paths(config: Config, change: Callable[[str], str]) -> Config:
    """A copy with `change` applied to the path of every table."""
    config = json.loads(json.dumps(config))  # unlike deepcopy, this parts what YAML's aliases share
    for entry in table_entries(config):
        entry["file"] = change(str(entry["file"]))
    return config


def anchored(config: Config, folder: Path) -> Config:
    """With the paths of tables and of an earlier run made absolute."""
    config = with_paths(config, lambda text: absolute(text, folder))
    return config | (
        {"init_from": absolute(start, folder)} if isinstance(start := config.get("init_from"), str) else {}
    )


def merged(base: Config, top: Config) -> Config:
    return base | {
        key: merged(base[key], value) if isinstance(value, dict) and isinstance(base.get(key), dict) else value
        for key, value in top.items()
    }


@dataclass
class Document:
    """The option that is chosen for each group, and the `values` that go on top of the options."""

    choices: dict[str, str] = field(default_factory=dict)
    values: Config = field(default_factory=dict)
    preset: str | None = None  # the last that was chosen

    def choose(self, group: str, option: str) -> None:
        if option == "wide" and self.values.get("network") and isinstance(data := self.values.get("data"), dict):
            self.values["data"] = data | {"weight": None}  # it was set for the network that is replaced
        self.choices[group] = option
        self.values.pop(group, None)

    def make_way(self, group: str, keys: list[str]) -> None:
        """These keys of a group are about to be set. Withdraw whatever they are an alternative to."""
        if "_target_" in keys:
            self.choose(group, "custom")
        if set(keys) & set(alternatives := ALTERNATIVES.get(group, ())):
            withdrawn = {key: None for key in alternatives if key not in keys}
            self.values = merged(self.values, {group: withdrawn})
        if group == "network" and "widths" in keys and self.choices.get(group, "mlp") in ("mlp", "siren"):
            self.values = merged(self.values, {group: {key: None for key in ("width", "depth") if key not in keys}})

    def overlay(self, top: "Document") -> None:
        for group, option in top.choices.items():
            self.choose(group, option)
        for group, section in top.values.items():
            if group in GROUPS and isinstance(section, dict):
                self.make_way(group, list(section))
        self.values, self.preset = merged(self.values, top.values), top.preset or self.preset


@dataclass(frozen=True)
class Library:
    """The config folders, in the order in which they are searched."""

    folders: tuple[Path, ...] = (BUNDLED / "conf",)

    def options(self, group: str) -> dict[str, Path]:
        places = [folder / group for folder in self.folders]
        if group == "experiment":
            places = [*places, *(folder / "experiments" for folder in self.folders), BUNDLED / "experiments"]
        files = [path for place in reversed(places) for end in SUFFIXES[::-1] for path in place.glob(f"*{end}")]
        return {path.stem: path for path in sorted(files, key=lambda path: path.stem)}

    def find(self, group: str, name: str, near: Path = Path()) -> Path:
        """A named option or, for an experiment or a preset, the path of a file or of a run folder."""
        name = resolved(name)
        options, path = self.options(group), near / Path(name).expanduser()
        if group not in GROUPS:
            siblings = [near / f"{name}{suffix}" for suffix in SUFFIXES]
            for candidate in [path] * (name not in options) + siblings * (near != Path() or name not in options):
                if candidate.is_file():
                    return candidate
        if name in options:
            return options[name]
        if group == "experiment" and (path / "config.yaml").is_file():
            return path / "config.yaml"
        if path.suffix or "/" in name:
            raise InputError(f"{group}: there is no file {path}. Check the path.")
        raise InputError(f"{group}: {brief(name)} is not known. {suggest(name, options)}")

    def read(self, group: str, name: str, near: Path = Path(), depth: int = 0) -> Document:
        if depth > 10:
            raise InputError(f"defaults: {name} includes itself. Remove it from the list.")
        path = self.find(group, name, near)
        return self.interpret(read_yaml(path, group), path.parent.absolute(), depth)

    def interpret(self, config: Config, folder: Path, depth: int = 0) -> Document:
        """Follow the `defaults` list. `network: siren` is short for an entry of it."""
        config, document = anchored(config, folder), Document()
        entries = config.pop("defaults", None) or []
        if not isinstance(entries, list):
            raise InputError(f"defaults: {brief(entries)} is not a list. Write it as in `- override /network: siren`.")
        for key in ("experiment", "preset", *GROUPS):
            if isinstance(config.get(key), str):
                entries.append({key: config.pop(key)})
            elif key in config and config[key] is None:
                del config[key]
        for entry in entries:
            key, option = next(iter(entry.items())) if isinstance(entry, dict) and entry else ("experiment", entry)
            group = str(key).split()[-1].strip("/").removesuffix("@_global_")
            if option in ("_self_", None):
                continue
            if group in ("experiment", "preset"):
                name = (
                    str(option).removeprefix("/").removeprefix("experiment/")
                    if "experiment/" in str(option)
                    else str(option)
                )
                document.overlay(self.read(group, name, folder if group == "experiment" else Path(), depth + 1))
                document.preset = name if group == "preset" else document.preset
            elif group in GROUPS or group.startswith("hydra/"):
                document.choose(group, resolved(str(option)))
            else:
                raise InputError(f"defaults: {group} is not a group. {suggest(group, [*GROUPS, 'preset'])}")
        for key in GROUPS:
            if not isinstance(config.get(key, {}), dict):
                inner = f", as in {key}: {{{ALTERNATIVES[key][0]}: ...}}" if key in ALTERNATIVES else ""
                raise InputError(f"{key}: {brief(config[key])} has no keys. Give an option's name or a mapping{inner}.")
        document.overlay(Document({}, config))
        return document
