"""Quoting for Hydra's override grammar, so that formulas and paths need only the shell's quotes."""

import re

from hydra.core.override_parser.types import Quote, QuotedString

from tfi_cli.config.text import split_outside_brackets
from tfi_cli.errors import InputError, brief

_PLAIN = re.compile(r"[\w.+\-/]+|\$\{.*\}|'.*'|\".*\"", re.ASCII)
_SWEEP = re.compile(r"(choice|range|interval|glob|sort|shuffle|tag|int|float|str|bool)\(.*\)")
_PATH = re.compile(r"experiment|output_dir|init_from|.*\.file|hydra\.(run|sweep)\.dir")


def quote(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def _element(text: str) -> str:
    text = text.strip()
    if not text or _PLAIN.fullmatch(text) or _SWEEP.fullmatch(text):
        return text
    if text[0] + text[-1] == "[]":
        return f"[{','.join(map(_element, split_outside_brackets(text[1:-1])))}]"
    if text[0] + text[-1] == "{}":
        items = (item.partition(":") for item in split_outside_brackets(text[1:-1]) if item.strip())
        return "{" + ",".join(f"{key.strip()}:{_element(value)}" for key, _, value in items) + "}"
    return quote(text)


def for_hydra(word: str, sweep: bool) -> str:
    """One `key=value` of the command line. In a sweep, commas outside brackets still separate the values."""
    key, equals, value = word.partition("=")
    if not equals and not key.startswith("~"):
        remedy = f"experiment={word}" if not key.startswith("-") else "key=value, and see tfi run --help for the flags"
        raise InputError(f"{brief(word)} is not a setting. Write {remedy}.")
    if not equals:
        return word
    key = re.sub(r"\[(-?\d+)\]", r".\1", key)
    if re.search(r"\.-\d", key):
        raise InputError(f"{key}: an index cannot be negative. Count from 0.")
    if (
        _PATH.fullmatch(key.lstrip("+"))
        and not re.fullmatch(r"'.*'|\".*\"|null", value)
        and not ((sweep or key == "experiment") and _SWEEP.fullmatch(value))
    ):
        paths = split_outside_brackets(value) if sweep and key != "output_dir" else [value]
        return f"{key}={','.join(map(quote, paths))}"
    values = split_outside_brackets(value)
    if len(values) > 1 and not sweep:
        raise InputError(f"{key}: {brief(value)} is several values. Add -m to sweep over them, or brackets for a list.")
    return f"{key}={','.join(map(_element, values))}"
