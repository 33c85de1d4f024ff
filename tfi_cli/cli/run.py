"""`tfi run`: Hydra's start-up, and a single run."""

import sys
from argparse import Namespace
from pathlib import Path

from hydra._internal.hydra import Hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from tfi_cli.cli.main import EXIT_STATUS, parser_of
from tfi_cli.config.compose import HYDRA_ERRORS, Composer, as_input_error, plain
from tfi_cli.config.documents import SUFFIXES
from tfi_cli.config.entries import note_on
from tfi_cli.config.overrides import for_hydra, quote
from tfi_cli.config.paths import starting_folder
from tfi_cli.config.schema import settings_from
from tfi_cli.config.source import PRIMARY, is_primary
from tfi_cli.errors import InputError, SolveError


def composer_for(arguments: Namespace) -> Composer:
    return Composer(Path(arguments.config_dir).expanduser() if arguments.config_dir else None)


def _named_experiment(name: str, config_dir: str | None) -> str | None:
    """What `--config-name` stands for. None if it is the primary config, which is always read."""
    files = [Path(config_dir or "").expanduser() / (name + suffix) for suffix in ("", *SUFFIXES)]
    file = next(filter(Path.is_file, files), None)
    if name in (PRIMARY, *(PRIMARY + suffix for suffix in SUFFIXES)) and (file is None or is_primary(file)):
        return None
    return str(file or name)


def words_for(arguments: Namespace, sweep: bool = False) -> list[str]:
    """The overrides in Hydra's grammar."""
    words = [for_hydra(word, sweep) for word in arguments.overrides]
    if arguments.config_name and (experiment := _named_experiment(arguments.config_name, arguments.config_dir)):
        if any(word.lstrip("+").startswith("experiment=") for word in words):
            raise InputError(f"--config-name: {arguments.config_name} is a second experiment. Give one of them.")
        words.insert(0, f"experiment={quote(experiment)}")
    return words


def _solve(composed: DictConfig) -> int:
    config = plain(composed)
    if config["output_dir"] is None and HydraConfig.get().run.dir != ".":
        config["output_dir"] = HydraConfig.get().runtime.output_dir
    elif isinstance(config["output_dir"], str | int) and config["output_dir"] and starting_folder() != Path.cwd():
        config["output_dir"] = str(starting_folder() / Path(str(config["output_dir"])).expanduser())

    from tfi_cli.cli.terminal import Display, summarise
    from tfi_cli.job.execute import start

    with Display() as display:
        finished = start(config, display)
    summarise(finished.result, finished.path)
    return EXIT_STATUS[finished.result["status"]]


def _single(composed: DictConfig) -> int | Exception:
    """An error is handed back, since Hydra would add a line of its own to one that passed through it."""
    try:
        return _solve(composed)
    except (InputError, SolveError, *HYDRA_ERRORS) as error:
        return error


def _check_overrides(composer: Composer, words: list[str], sweep: bool) -> None:
    overrides = composer.parse(words)
    for override in overrides:
        if override.is_sweep_override() and not sweep:
            raise InputError(f"{override.input_line} is several values. Add -m to sweep over them.")
        if override.is_discrete_sweep() and not list(override.sweep_string_iterator()):
            raise InputError(f"{override.input_line} matches nothing. See tfi list for the options.")
    if notes := [note for override in overrides if (note := note_on(override.key_or_group))]:
        composer.load_configuration("config", words, RunMode.MULTIRUN)  # an entry that is not there is refused instead
        print("\n".join(f"note: {note}" for note in notes), file=sys.stderr)


def _dispatch(hydra: Hydra, composer: Composer, arguments: Namespace) -> int:
    sweep = arguments.multirun or "hydra.mode=MULTIRUN" in arguments.overrides
    words = words_for(arguments, sweep)
    sweep = sweep or composer.plan(composer.parse(words)).values.get("hydra", {}).get("mode") == "MULTIRUN"
    _check_overrides(composer, words, sweep or bool(arguments.cfg or arguments.info))
    if (arguments.resolve or arguments.package) and not arguments.cfg:
        raise InputError("--resolve and --package need --cfg. Add --cfg job.")
    if arguments.hydra_help:
        hydra.hydra_help("config", parser_of("run"), Namespace(overrides=words))
    elif arguments.cfg:
        settings_from(composer.compose(words))
        hydra.show_cfg("config", words, arguments.cfg, arguments.package, arguments.resolve)
    elif arguments.info:
        hydra.show_info(arguments.info, "config", words)
    elif sweep:
        from tfi_cli.cli.sweep import run_sweep

        return run_sweep(hydra, composer, words)
    elif isinstance(status := hydra.run("config", _single, words).return_value, Exception):
        raise status
    else:
        return status
    return 0


def main(arguments: Namespace) -> int:
    composer = composer_for(arguments)
    GlobalHydra.instance().initialize(hydra := Hydra("tfi", composer))
    try:
        return _dispatch(hydra, composer, arguments)
    except HYDRA_ERRORS as error:
        raise as_input_error(error) from None
    finally:
        GlobalHydra.instance().clear()
        HydraConfig.instance().cfg = None
