"""Overrides of one entry of a list, as in `boundary.edges.1=30`. They count from 0, and our messages from 1."""

from typing import Any

from omegaconf import DictConfig, OmegaConf

from tfi_cli.config.text import items
from tfi_cli.errors import InputError

_NOUNS = {"boundary.edges": "edge", "geometry.vertices": "vertex"}


def _split(key: str) -> tuple[str, int, str] | None:
    """The list's key, the index, and the rest of the key."""
    parts = key.split(".")
    at = next((i for i, part in enumerate(parts) if i and part.isdecimal()), None)
    return None if at is None else (".".join(parts[:at]), int(parts[at]), ".".join(parts[at + 1 :]))


def is_entry(key: str) -> bool:
    return _split(key) is not None and not key.startswith("hydra")


def note_on(key: str) -> str | None:
    if (found := _split(key)) is None or found[0] not in _NOUNS:
        return None
    noun, number = _NOUNS[found[0]], found[1] + 1
    start = f", which starts at vertex {number}" if noun == "edge" else ""
    return f"{key} counts from 0, so it changes {noun} {number}{start}."


def check_entry(config: DictConfig, key: str) -> None:
    """Refuse an entry that is not there. The list is first rejoined where YAML has cut a formula at a comma."""
    found = _split(key)
    assert found is not None
    owner, index, rest = found
    node: Any = OmegaConf.select(config, owner)
    if isinstance(node, DictConfig):
        return
    if node is None:
        raise InputError(f"{key}: this problem has no list {owner}. Give all of it, as in {owner}=[...].")
    entries = items(OmegaConf.to_container(node) if OmegaConf.is_config(node) else node)
    if index >= len(entries):
        last = f"{_NOUNS.get(owner, 'entry')} {len(entries)} is {owner}.{len(entries) - 1}"
        raise InputError(f"{key}: there are only {len(entries)}, and the index counts from 0: {last}.")
    OmegaConf.update(config, owner, entries, merge=False)
    if rest.partition(".")[0].isdecimal():
        pair, place = items(entries[index]), int(rest.partition(".")[0])
        if place >= len(pair):
            raise InputError(f"{key}: {owner}.{index} has only {len(pair)}, and the index counts from 0.")
        OmegaConf.update(config, f"{owner}.{index}", pair, merge=False)
