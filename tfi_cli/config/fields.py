"""The key `fields`."""

import keyword
from collections.abc import Collection
from typing import Any

from tfi_cli.config.schema import Settings
from tfi_cli.errors import InputError, brief
from tfi_cli.formula.fields import OUR_WORD
from tfi_cli.formula.symbols import MOST_FIELDS

_COLUMNS = ("x", "y", "sigma", "weight", "file")  # NumPy keeps the last from the arrays of an .npz


def field_names(entry: Any) -> tuple[str, ...]:
    """What the key calls the fields, or u if it gives no names. `check_fields` judges them."""
    names = entry if isinstance(entry, list) else [entry]
    return tuple(names) if names and all(isinstance(name, str) and name.isidentifier() for name in names) else ("u",)


def check_fields(settings: Settings, taken: Collection[str]) -> None:
    names = field_names(entry := settings.fields)
    if entry not in (None, names[0], list(names)) or len(set(names)) < len(names) or len(names) > MOST_FIELDS - 4:
        raise InputError(
            f"fields: {brief(entry)} is not allowed. Give one name for each of up to {MOST_FIELDS - 4} fields, "
            "as in fields: [T] or fields: [u, v, p]."
        )
    for name in (name for name in names if name != "u"):
        clashes = any(
            name.startswith(other) and OUR_WORD.fullmatch("u" + name.removeprefix(other))
            for other in set(names) - {name}
        )
        if name in taken or keyword.iskeyword(name) or name.lower() in _COLUMNS or clashes:
            raise InputError(f"fields: the name {name} is taken, in formulas or as a column. Choose another.")
        for section in ("constants", "parameters", "unknowns", "tables"):
            for other in getattr(settings, section):
                if other.startswith(name) and OUR_WORD.fullmatch("u" + other.removeprefix(name)):
                    raise InputError(
                        f"{section}.{other}: with fields: [{', '.join(names)}], that name is taken. Rename it."
                    )
