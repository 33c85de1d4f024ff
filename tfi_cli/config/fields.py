"""The key `fields`."""

import keyword
from collections.abc import Collection
from typing import Any

from tfi_cli.config.schema import Settings
from tfi_cli.errors import InputError, brief
from tfi_cli.formula.fields import OUR_WORD

_COLUMNS = ("x", "y", "sigma", "weight", "file")  # NumPy keeps the last from the arrays of an .npz


def field_name(entry: Any) -> str:
    """What the key calls the field, or u if it gives no one name. `check_field` judges it."""
    names = entry if isinstance(entry, list) else [entry]
    return names[0] if len(names) == 1 and isinstance(names[0], str) and names[0].isidentifier() else "u"


def check_field(settings: Settings, taken: Collection[str]) -> None:
    name = field_name(entry := settings.fields)
    if entry not in (None, name, [name]):
        raise InputError(f"fields: {brief(entry)} is not allowed. Give one name for the solution, as in fields: [T].")
    if name != "u" and (name in taken or keyword.iskeyword(name) or name.lower() in _COLUMNS):
        raise InputError(f"fields: the name {name} is taken, in formulas or as a column. Choose another.")
    for section in ("constants", "parameters", "unknowns", "tables") if name != "u" else ():
        for other in getattr(settings, section):
            if other.startswith(name) and OUR_WORD.fullmatch("u" + other.removeprefix(name)):
                raise InputError(f"{section}.{other}: with fields: [{name}], that name is taken. Rename it.")
