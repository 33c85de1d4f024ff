"""Text as users save it."""

import codecs
from pathlib import Path
from typing import Any, TextIO

from tfi_cli.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def open_text(path: Path, key: str) -> TextIO:
    """UTF-8, -16 or -32, with or without a byte-order mark, or else cp1252; with any line ending."""
    try:
        with path.open("rb") as file:
            start = file.read(1 << 20)
    except OSError as error:
        raise InputError(f"{key}: cannot read {path}: {error.strerror}. Check the path.") from None
    if not path.is_file():
        raise InputError(f"{key}: {path} is not a regular file. Save it as one.")
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{key}: {path} is a workbook or an archive, not text. Save it as CSV.")
    encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    if encoding is None and 4 * start.count(0) > len(start):
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if encoding is None:
        try:
            codecs.getincrementaldecoder("utf-8")().decode(start, final=len(start) < 1 << 20)
            encoding = "utf-8"
        except UnicodeDecodeError:
            encoding = "cp1252"
    return path.open(encoding=encoding, errors="replace")  # a replaced character cannot pass for a number or a name


def split_outside_brackets(text: str, separator: str = ",") -> list[str]:
    """Split at the separators that no bracket or quote encloses."""
    pieces, depth, quote = [""], 0, None
    for character in text:
        if quote:
            quote = None if character == quote else quote
        elif character in "'\"" and pieces[-1].rstrip()[-1:] in ("", "[", "{", ",", ":"):
            quote = character
        elif character == separator and depth == 0:
            pieces.append("")
            continue
        else:
            depth += (character in "([{") - (character in ")]}")
        pieces[-1] += character
    return pieces


def items(value: Any) -> list[Any]:
    """A list as it was meant. YAML cuts `[(0, 0), atan2(y, x)]` at every comma, and leaves `(0, 1)` as text."""
    if isinstance(value, str):
        pieces = split_outside_brackets(text := value.strip())
        if len(pieces) == 1 and text[:1] + text[-1:] in ("()", "[]"):
            pieces = split_outside_brackets(text[1:-1])
        return [piece.strip() for piece in pieces]
    joined: list[Any] = []
    for item in value if isinstance(value, list) else [value]:
        if joined and isinstance(joined[-1], str) and joined[-1].count("(") > joined[-1].count(")"):
            joined[-1] += f", {item}"
        else:
            joined.append(item)
    return joined
