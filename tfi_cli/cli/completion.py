"""Tab completion. Hydra's scripts install it, and the words come from here, since Hydra knows of no commands."""

import os
import shlex
from contextlib import suppress
from pathlib import Path

from hydra._internal.core_plugins.bash_completion import BashCompletion
from hydra._internal.core_plugins.fish_completion import FishCompletion
from hydra.types import RunMode
from omegaconf import OmegaConf

from tfi_cli.cli.main import COMMANDS, parser_of
from tfi_cli.config.compose import HYDRA_ERRORS, Composer
from tfi_cli.config.documents import GROUPS, SUFFIXES
from tfi_cli.config.hints import dotted_keys
from tfi_cli.config.overrides import for_hydra
from tfi_cli.config.schema import Settings, schema_keys
from tfi_cli.errors import InputError, brief

_SHELLS = {"bash": BashCompletion, "zsh": BashCompletion, "fish": FishCompletion}
_CHOICES = ("experiment", "preset", *GROUPS, "hydra/launcher", "hydra/sweeper")


def _files(start: str) -> list[str]:
    folder = start[: start.rfind("/") + 1]
    with suppress(OSError):
        return [folder + path.name + "/" * path.is_dir() for path in Path(folder).expanduser().iterdir()]
    return []


def _keys(composer: Composer, words: list[str]) -> set[str]:
    """Those of the schema, and of the options that the words so far choose."""
    keys = set(schema_keys(Settings))
    with suppress(InputError, *HYDRA_ERRORS):
        config = composer.load_configuration("config", [for_hydra(word, True) for word in words], RunMode.MULTIRUN)
        keys |= set(dotted_keys(OmegaConf.to_container(config)))
    sections = {key.rpartition(".")[0] for key in keys}
    return {key + ("." if key in sections else "=") for key in keys}


def _settings(before: list[str], word: str) -> list[str]:
    folders = [before[i] for i in range(1, len(before)) if before[i - 1] in ("--config-dir", "-cd")]
    composer = Composer(Path(folders[-1]).expanduser() if folders else None)
    key, equals, value = word.partition("=")
    if equals:
        values = composer.get_group_options(key) if key in _CHOICES else []
        if key in ("experiment", "preset") and value:
            values += [name for name in _files(value) if name.endswith(("/", *SUFFIXES))]
        elif key == "output_dir" or key.endswith(".file"):
            values += _files(value)
        return [f"{key}={name}" for name in values]
    keys = _keys(composer, [word for word in before if "=" in word and not word.startswith("-")])
    return [*(f"{name}=" for name in _CHOICES), *(name for name in keys if name[:-1].count(".") == word.count("."))]


def candidates(line: str) -> list[str]:
    """What the last word of a command line may become."""
    try:
        _, *before, word = shlex.split(line + "\0")
    except ValueError:  # an open quote, or the program's own name
        return []
    word = word.rstrip("\0")
    command = next((name for name in before if name in COMMANDS), None)
    if command is None:
        found = list(COMMANDS)
    elif word.startswith("-"):
        found = list(parser_of(command)._option_string_actions)
    elif (flag := parser_of(command)._option_string_actions.get(before[-1])) and flag.nargs != 0:
        found = list(flag.choices or _files(word))
    else:
        found = _settings(before, word) if command in ("run", "show") else _files(word)
    return sorted({name for name in found if name.startswith(word)})


def main(words: list[str]) -> int:
    """`words` is one of install=SHELL, uninstall=SHELL and query=SHELL."""
    action, _, shell = " ".join(words).partition("=")
    if action not in ("install", "uninstall", "query") or shell not in _SHELLS:
        raise InputError(
            f"--shell-completion: {brief(' '.join(words))} is not allowed. "
            "Give install= or uninstall=, with bash, zsh or fish."
        )
    if action != "query":
        getattr(_SHELLS[shell](Composer()), action)()
        return 0
    line, point = os.environ.get("COMP_LINE", ""), os.environ.get("COMP_POINT", "")
    with suppress(InputError, *HYDRA_ERRORS):
        print("\n".join(candidates(line[: int(point)] if point.isdecimal() else line)))
    return 0
