"""Units in column headers are not converted, so say when they differ."""

import re
from collections.abc import Iterator
from pathlib import Path

from tfi_cli.config.documents import Config, table_entries
from tfi_cli.config.fields import field_names
from tfi_cli.config.tables import header_units
from tfi_cli.errors import InputError

_SPELLINGS = {
    r"^(in|unit:?)\s+|\u00b0|\u00ba|^deg(rees?)?|[\s.]": "",
    r"met(er|re)s?$": "m",
    r"^milli": "m",
    r"^centi": "c",
    r"^kilo": "k",
    r"^microns?$": "um",
    r"^(micro|\u03bc)": "u",
    r"^inch(es)?$": "in",
    r"^f(oo|ee)t$": "ft",
    r"^(celsius|\u2103)$": "c",
    r"^kelvin$": "k",
    r"^fahrenheit$": "f",
}
_LENGTH = re.compile(r"[kdcmun]?m|in|ft|yd|mi|mil|px")


def _spelt_out(unit: str) -> str:
    unit = unit.casefold()
    for pattern, short in _SPELLINGS.items():
        unit = re.sub(pattern, short, unit)
    return unit


def differing_units(config: Config, points: Path | None = None) -> Iterator[str]:
    """Warnings about the config's tables or, given a table of `points`, about that beside them."""
    lengths: dict[str, str] = {}  # for each unit, the first column that has it
    values: dict[str, str] = {}
    fresh, field = points is None, field_names(config.get("fields"))[0]
    for path in [*([points] if points else []), *(Path(entry["file"]) for entry in table_entries(config))]:
        if path.suffix.lower() == ".dxf":
            continue
        try:
            units = header_units(path, field)
        except InputError:  # whoever reads the rows will say so
            continue
        for name, unit in units.items():
            short = _spelt_out(unit)
            if name == field and path != points and short not in ("", "-", "x,y"):
                values.setdefault(short, f"{field} of {path.name} is in {unit}")
            elif name != field and _LENGTH.fullmatch(short):  # x (east) is no unit
                lengths.setdefault(short, f"{name} of {path.name} is in {unit}")
                fresh |= path == points
    for columns in [lengths, values] if points is None else [lengths] * fresh:
        if len(columns) > 1:
            yield f"Units are not converted, but {', and '.join(columns.values())}. Use one unit."
