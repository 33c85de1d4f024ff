"""`tfi run`: Hydra's start-up, and a single run."""

from argparse import Namespace
from pathlib import Path

from hydra._internal.hydra import Hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from tfi_cli.cli.main import EXIT_STATUS
from tfi_cli.config.compose import HYDRA_ERRORS, Composer, as_input_error, plain
from tfi_cli.config.overrides import for_hydra
from tfi_cli.config.schema import settings_from
from tfi_cli.errors import InputError, SolveError


def composer_for(arguments: Namespace) -> Composer:
    return Composer(Path(arguments.config_dir) if arguments.config_dir else None)


def _solve(composed: DictConfig) -> int:
    config = plain(composed)
    if config["output_dir"] is None and HydraConfig.get().run.dir != ".":
        config["output_dir"] = HydraConfig.get().runtime.output_dir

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


def _dispatch(hydra: Hydra, composer: Composer, arguments: Namespace) -> int:
    sweep = arguments.multirun or "hydra.mode=MULTIRUN" in arguments.overrides
    words = [for_hydra(word, sweep) for word in arguments.overrides]
    if (arguments.resolve or arguments.package) and not arguments.cfg:
        raise InputError("--resolve and --package need --cfg. Add --cfg job.")
    if arguments.cfg:
        settings_from(composer.compose(words))
        hydra.show_cfg("config", words, arguments.cfg, arguments.package, arguments.resolve)
    elif arguments.info:
        hydra.show_info(arguments.info, "config", words)
    elif sweep or composer.plan(composer.parse(words)).values.get("hydra", {}).get("mode") == "MULTIRUN":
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
