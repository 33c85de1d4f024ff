"""Writing a file so that it is either whole or as it was."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tfi_cli.errors import SolveError


@contextmanager
def replacing(path: Path, keep_as: Path | None = None) -> Iterator[Path]:
    """Yields a scratch path, which takes the place of `path` once it is on disk. The old file may be kept."""
    scratch = path.with_name(f".partial-{os.getpid()}-{path.name}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        if keep_as is not None and path.exists():
            path.replace(keep_as)
        scratch.replace(path)
    except OSError as error:
        raise SolveError(
            f"Cannot write {path}: {error.strerror or error}. Earlier files are intact; make room, then try again."
        ) from None
    finally:
        scratch.unlink(missing_ok=True)


def write(path: Path, content: bytes | str, keep_as: Path | None = None) -> None:
    with replacing(path, keep_as) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)
