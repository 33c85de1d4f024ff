"""A job's composed config as an entry of the roster."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import env_override
from omegaconf import DictConfig, open_dict

from tfi_cli.config.compose import HYDRA_ERRORS, as_input_error, plain
from tfi_cli.config.documents import with_paths
from tfi_cli.errors import InputError
from tfi_cli.runs.roster import Entry, Roster


@contextmanager
def as_job(config: DictConfig, number: int | str, identity: str) -> Iterator[str]:
    """Interpolations resolve as they will inside the job. Yields the name of its folder."""
    with open_dict(config):
        config.hydra.job.num, config.hydra.job.id = number, identity
    hydra = HydraConfig.instance()
    before = hydra.cfg
    hydra.set_config(config)
    try:
        with env_override(config.hydra.job.env_set):
            yield str(config.hydra.sweep.subdir)
    finally:
        hydra.cfg = before


def enrol(roster: Roster, number: int, overrides: Sequence[str], config: DictConfig) -> Entry:
    """The entry is complete with its tables, so it does not matter what becomes of the user's files."""

    def copy(path: str) -> str:
        return roster.tables.add_table(Path(path).name, Path(path).read_bytes())

    with as_job(config, number, str(number)) as folder:
        if Path(folder).anchor or ".." in Path(folder).parts:
            raise InputError(f"hydra.sweep.subdir: {folder} is outside the sweep's folder. Use a name inside it.")
        try:
            entry = Entry(number, folder, list(overrides), with_paths(plain(config), copy))
        except (InputError, OSError, TypeError, *HYDRA_ERRORS) as error:  # the job reports it, and stops no other
            entry = Entry(number, folder, list(overrides), {}, str(as_input_error(error)))
    roster.add(entry)
    return entry
