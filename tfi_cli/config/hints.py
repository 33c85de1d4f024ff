"""Where a key belongs that was written in the wrong place."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

from tfi_cli.config.documents import RECIPE_GROUPS, Library, read_yaml
from tfi_cli.errors import suggest


def dotted_keys(section: Any, prefix: str = "") -> Iterator[str]:
    for name, value in section.items() if isinstance(section, dict) else ():
        yield f"{prefix}{name}"
        yield from dotted_keys(value, f"{prefix}{name}.")


def _paper_keys() -> Iterator[str]:
    """Setting one of these turns a problem without a recipe to the paper's."""
    library = Library()
    choices = library.read("preset", "paper").choices
    for group in RECIPE_GROUPS:
        yield from dotted_keys(read_yaml(library.find(group, choices[group]), group), f"{group}.")


def _ending_in(name: str, keys: Iterable[str]) -> str:
    found = [key for key in dict.fromkeys(keys) if key.rpartition(".")[2] == name]
    least = min((key.count(".") for key in found), default=0)
    return " or ".join([key for key in found if key.count(".") == least][:3])


@dataclass(frozen=True)
class Places:
    """`keys` are the dotted keys that are valid, and `config` is searched for formulas that use a name."""

    keys: tuple[str, ...] = ()
    config: dict[str, Any] = field(default_factory=dict)

    def remedy(self, prefix: str, name: str, siblings: Iterable[str]) -> str:
        """For the key `prefix + name`, which is not among the `siblings` that its section has."""
        if place := _ending_in(name, (key for key in self.keys if key != prefix + name)):
            return f"Did you mean {place}{'' if '.' in place else ', at the top level'}?"
        formulas = [self.config.get(key) for key in ("geometry", "boundary", "pde", "exact", "guess")]
        texts = [list(part.values()) if isinstance(part, dict) else part for part in formulas]
        if name.isidentifier() and name not in ("x", "y", "u") and name in re.findall(r"\w+", repr(texts)):
            return f"Did you mean constants.{name}?"
        if not prefix and (place := _ending_in(name, _paper_keys())):
            return f"Did you mean {place}?"
        if not prefix and len(name) < 4 and not get_close_matches(name, siblings):
            return f"For a constant, write constants.{name}."
        return suggest(name, siblings)
