"""Writing and removing files so that each change is either whole or not made."""

import errno
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tfi_cli.errors import SolveError

PATIENCE = 2.0  # seconds: a virus scanner or a reader lets go sooner, and a spreadsheet does not at all


class FileInUse(SolveError):
    """Windows, and its network shares, will not rename or replace a file that another program has open."""


def _rename(source: Path, target: Path, shown: str, wait: bool = True) -> None:
    deadline = time.monotonic() + wait * PATIENCE
    while True:
        try:
            return os.replace(source, target)
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.EPERM, errno.EBUSY):
                raise
            if time.monotonic() >= deadline:
                raise FileInUse(
                    f"Cannot replace {shown}: it is open in another program, or protected. Close it, then try again."
                ) from None
        time.sleep(0.05)


@contextmanager
def replacing(path: Path, keep_as: Path | None = None, wait: bool = True) -> Iterator[Path]:
    """Yields a scratch path, which takes the place of `path` once it is on disk. The old file may be kept."""
    scratch = path.with_name(f".partial-{os.getpid()}-{path.name}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        if keep_as is not None and path.exists():
            _rename(path, keep_as, f"{path} or {keep_as.name}", wait)
        _rename(scratch, path, str(path), wait)
    except OSError as error:
        raise SolveError(
            f"Cannot write {path}: {error.strerror or error}. Earlier files are intact; make room, then try again."
        ) from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def write(path: Path, content: bytes | str, keep_as: Path | None = None, wait: bool = True) -> None:
    with replacing(path, keep_as, wait) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)


def remove(paths: list[Path]) -> None:
    """All of them or none: they are set aside first, and put back if one is in use."""
    aside: dict[Path, Path] = {}
    try:
        for path in paths:
            _rename(path, scratch := path.with_name(f".removed-{os.getpid()}-{len(aside)}"), str(path))
            aside[path] = scratch
    except BaseException:
        for path, scratch in aside.items():
            _rename(scratch, path, str(path))
        raise
    for scratch in aside.values():
        scratch.unlink()
