"""The user's names for the fields. Inside, the first is always u."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from sympy import Expr, Symbol

from tfi_cli.errors import InputError
from tfi_cli.formula.symbols import ACCELERATIONS, FIELDS, RATES

_NAME = "name of the field"  # no formula can hold this
OUR_WORD = re.compile(r"u(_(?:[xynt]|xx|xy|yy|tt))?")
_QUOTED_OR_OURS = re.compile(
    rf"""(?<!\w)(?:'[^']*'|"[^"]*")(?!\w)|(?<![\w./\\])(?P<word>{OUR_WORD.pattern})(?![\w/\\]|\.\w)"""
)


def field_called(name: str) -> dict[str, Expr]:
    """The entry that, among a parser's names, makes it read `name` for u, and so for the derivatives."""
    return {_NAME: Symbol(name)} if name != "u" else {}


def field_words(fields: Sequence[str], timed: bool = False, on_interval: bool = False) -> dict[str, Expr]:
    """A single field is u here, since a parser respells that.

    An interval is solved as a strip across which nothing changes, so there u_xx may as well be the Laplacian.
    """
    words: dict[str, Expr] = {}
    for j, (name, own) in enumerate(zip(["u"] if len(fields) == 1 else fields, FIELDS, strict=False)):
        ends = {"": own.value, "_x": own.x, "_n": own.n, "_xx": own.xx + own.yy}
        ends |= {} if on_interval else {"_y": own.y, "_xx": own.xx, "_xy": own.xy, "_yy": own.yy}
        ends |= {"_t": RATES[j], "_tt": ACCELERATIONS[j]} if timed else {}
        words |= {name + end: symbol for end, symbol in ends.items()}
    return words


def spoken(fields: Sequence[str]) -> str:
    """What messages call u. Those about a system name its fields themselves."""
    return fields[0] if len(fields) == 1 else "u"


def field_among(names: Mapping[str, Expr]) -> str:
    return str(names.get(_NAME, "u"))


def respelt(names: Mapping[str, Expr]) -> dict[str, Expr]:
    """The names as the user writes them."""
    field = field_among(names)
    return {field + key[1:] if OUR_WORD.fullmatch(key) else key: names[key] for key in names if key != _NAME}


def renamed(text: str, field: str) -> str:
    """One of our messages with `field` for u. Quotations and the names of files stay as they are."""
    return _QUOTED_OR_OURS.sub(lambda found: field + found[0][1:] if found["word"] else found[0], text)


@contextmanager
def speaking_of(field: str) -> Iterator[None]:
    """Renames u in the refusals that are raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(*(renamed(message, field) for message in error.args)) from None
