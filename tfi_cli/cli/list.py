"""`tfi list`."""

from argparse import Namespace
from pathlib import Path

from tfi_cli.config.documents import BUNDLED, GROUPS, Library
from tfi_cli.config.text import open_text
from tfi_cli.errors import InputError


def _description(path: Path) -> str:
    """The file's first comment."""
    with open_text(path, "--config-dir") as file:
        return next((line.strip("# \n") for line in file if line.startswith("#") and "@package" not in line), "")


def main(arguments: Namespace) -> int:
    extra = [Path(arguments.config_dir).expanduser()] if arguments.config_dir else []
    if extra and not extra[0].is_dir():
        raise InputError(f"--config-dir: there is no folder {extra[0]}. Check the path.")
    library = Library((*extra, BUNDLED / "conf"))
    for group in ("experiment", "preset", *GROUPS, "hydra/launcher"):
        for name, path in sorted(library.options(group).items()):
            print(f"{f'{group}={name}':38}{_description(path)}")
        print()
    return 0
