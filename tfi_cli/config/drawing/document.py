"""A DXF file as ezdxf loads it, and the units that it declares."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tfi_cli.config.drawing.edges import Source
from tfi_cli.errors import InputError, brief

_UNITS = (  # by the value of $INSUNITS, from 1
    *("inches", "feet", "miles", "millimetres", "centimetres", "metres", "kilometres", "microinches", "mils", "yards"),
    *("angstroms", "nanometres", "micrometres", "decimetres", "decametres", "hectometres", "gigametres"),
    *("astronomical units", "light years", "parsecs"),
    *("US survey feet", "US survey inches", "US survey yards", "US survey miles"),
)


@contextmanager
def quiet() -> Iterator[None]:
    """Without the logs of ezdxf, and of fontTools, with which its first import lists the machine's fonts."""
    levels = {logger: logger.level for logger in map(logging.getLogger, ("ezdxf", "fontTools"))}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def content_of(path: Path, source: Source) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{source.key}.file: {path} is not a regular file. Name a DXF file.")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{source.key}.file: cannot read {path}: {error.strerror}. Check the path.") from None
    if not content.strip():
        source.refuse("is empty. Export the drawing again as DXF.")
    if content.startswith(b"AC10"):
        source.refuse("is a DWG file. Export the drawing as DXF.")
    return content


def load(path: Path, source: Source) -> Any:
    """Text or binary DXF. A damaged file is not repaired, since that could lose a hole."""
    import ezdxf.filemanagement

    try:
        document = ezdxf.filemanagement.readfile(path)
        document.modelspace()
    except OSError:
        source.refuse("is not a DXF file. Export the drawing as DXF.")
    except Exception as error:  # the parser lets errors of any kind through
        reason = brief(" ".join(str(error).split()) or type(error).__name__, 90)
        source.refuse(f"is damaged: {reason}. Export the drawing again as DXF.")
    return document


def declared_units(document: Any, content: bytes) -> str | None:
    # To a file without a header, ezdxf gives one that says metres.
    code = document.header.get("$INSUNITS") if b"$INSUNITS" in content else None
    return dict(enumerate(_UNITS, 1)).get(code or 0)
