"""The one rule for paths: they are relative to the file that holds them, or else to the folder where tfi started."""

import re
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from omegaconf import OmegaConf

_RESOLVER = "tfi.path"


def starting_folder() -> Path:
    """The working directory, as it was before `hydra.job.chdir` changed it."""
    return Path(HydraConfig.get().runtime.cwd) if HydraConfig.initialized() else Path.cwd()


def _joined(folder: str | Path, text: object) -> str:
    """A path that was written on Windows works anywhere."""
    written, portable = (Path(folder) / Path(form).expanduser() for form in (str(text), str(text).replace("\\", "/")))
    return str((written if written == portable or written.exists() else portable).absolute())


def _quoted(text: str) -> str:
    """As an argument of a resolver. The quotes inside an interpolation are its own."""
    depth, pieces = 0, []
    for piece in re.split(r"(\$\{|\}|')", text):
        depth += (piece == "${") - (piece == "}" and depth > 0)
        pieces.append("\\'" if piece == "'" and not depth else piece)
    return f"'{''.join(pieces)}'"


def absolute(text: str, folder: Path) -> str:
    """Whether a path with an interpolation is relative shows only once it is resolved, so the folder goes with it."""
    if text.startswith(f"${{{_RESOLVER}:"):
        return text
    if "${" in text:
        return f"${{{_RESOLVER}:{_quoted(folder.absolute().as_posix())},{_quoted(text)}}}"
    return _joined(folder, text)


def resolved(text: str) -> str:
    """For a name that is needed before there is a config, such as that of the experiment."""
    return str(OmegaConf.create({"path": text}).path) if "${" in text else text


OmegaConf.register_new_resolver(_RESOLVER, _joined, replace=True)
