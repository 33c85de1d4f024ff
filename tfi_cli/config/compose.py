"""Hydra's composition, with the experiment read as users write it.

Left alone, Hydra ignores a file that starts with a byte-order mark, and merges a user's boundary into the default one.
So the experiment is read here, and Hydra gets a choice for each group and one clean overlay.
"""

import re
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.sources_registry import SourcesRegistry
from hydra._internal.utils import create_config_search_path
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.core.object_type import ObjectType
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from tfi_cli.config.documents import (
    BUNDLED,
    GROUPS,
    PROBLEM_GROUPS,
    RECIPE_GROUPS,
    Config,
    Document,
    Library,
    anchored,
    read_yaml,
)
from tfi_cli.config.entries import check_entry, is_entry
from tfi_cli.config.hints import dotted_keys
from tfi_cli.config.overrides import quote
from tfi_cli.config.paths import resolved
from tfi_cli.config.source import PRIMARY, UserFolder
from tfi_cli.errors import InputError, each

DEFAULT_PROBLEM = {"geometry": "square", "boundary": "zero", "pde": "poisson"}
HYDRA_ERRORS = (HydraException, OmegaConfBaseException)


def as_input_error(error: Exception) -> InputError:
    """The first lines of Hydra's message and of its cause."""
    if unset := re.search(r"Environment variable '(.*?)' not found", str(error)):
        key = getattr(error, "full_key", None) or "config"
        return InputError(f"{key}: the environment variable {unset[1]} is not set. Set it, or write the value out.")
    lines = [line.strip() for part in (error, error.__cause__ or "") for line in str(part).splitlines()[:2]]
    return InputError(" ".join(line for line in dict.fromkeys(lines) if line and "https://" not in line))


def _is_option(override: Override) -> bool:
    return override.key_or_group in (*GROUPS, "experiment", "preset") and not isinstance(override.value(), dict)


def _label(override: Override) -> str:
    value = str(override.value())
    return f"{override.key_or_group}={Path(value).stem if override.key_or_group == 'experiment' else value}"


class Composer(ConfigLoaderImpl):
    """`experiment` and `keywords` are for callers in Python, whose values need not pass through a grammar."""

    def __init__(
        self, config_dir: Path | None = None, experiment: Config | None = None, keywords: Config | None = None
    ) -> None:
        version.setbase("1.3")
        setup_globals()
        search_path = create_config_search_path(str(BUNDLED / "conf"))
        if config_dir is not None:
            if not config_dir.is_dir():
                raise InputError(f"--config-dir: there is no folder {config_dir}. Check the path.")
            SourcesRegistry.instance().register(UserFolder)
            search_path.prepend("command-line", f"{UserFolder.scheme()}://{config_dir.absolute()}")
        super().__init__(search_path)
        self.library = Library((*([config_dir.absolute()] if config_dir else []), BUNDLED / "conf"))
        self.experiment, self.keywords = experiment, keywords or {}
        self.swept: list[str] = []
        self.folder = Path.cwd()

    def get_group_options(
        self,
        group_name: str,
        results_filter: ObjectType | None = ObjectType.CONFIG,
        config_name: str | None = None,
        overrides: list[str] | None = None,
    ) -> list[str]:
        """What `glob(...)` chooses from. `custom` is no option until it has a `_target_`."""
        if group_name in ("experiment", "preset", *GROUPS) and results_filter != ObjectType.GROUP:
            return [name for name in self.library.options(group_name) if name != "custom"]
        return super().get_group_options(group_name, results_filter)

    def parse(self, overrides: list[str]) -> list[Override]:
        return OverridesParser.create(config_loader=self).parse_overrides(overrides)

    def plan(self, overrides: list[Override]) -> Document:
        """The experiment, under the preset, under the options that the command line chooses."""
        asked = {o.key_or_group: o.value() for o in overrides if not o.is_sweep_override() and not o.is_delete()}
        chosen = {key: value for key, value in asked.items() if isinstance(value, str)}
        if self.experiment is not None:
            document = self.library.interpret(self.experiment, Path.cwd())
        elif "experiment" in chosen:
            document = self.library.read("experiment", chosen["experiment"])
            document.values.setdefault("name", Path(resolved(chosen["experiment"])).stem)
        else:
            document = Document(dict(DEFAULT_PROBLEM))
        if chosen.get("preset", document.preset) != document.preset:  # an experiment keeps its changes to its own
            document.overlay(self.library.read("preset", chosen["preset"]))
        for group in chosen.keys() & set(GROUPS):
            self._switch(document, group, chosen[group])
        document.overlay(self.library.interpret(self.keywords, Path.cwd()))
        touched = {group: list(document.values.get(group, {})) for group in GROUPS}
        for key, value in asked.items():
            group, *inner = key.split(".")
            if (
                group in GROUPS
                and not is_entry(key)
                and (keys := inner[:1] or (list(value) if isinstance(value, dict) else []))
            ):
                document.make_way(group, keys)
                touched[group] += keys

        preset = self.library.read("preset", "precise")
        if any(self._departs(group, preset, document, touched[group]) for group in (*RECIPE_GROUPS, "trial")):
            preset = self.library.read("preset", "paper")
        document.choices = preset.choices | document.choices
        if document.choices["trial"] == "tfi":
            document.values["trial"] = preset.values.get("trial", {}) | document.values.get("trial", {})
        return document

    def _departs(self, group: str, precise: Document, document: Document, keys: list[str]) -> bool:
        """Whether the choice or the keys of a group ask for something other than the precise recipe."""
        if group in document.choices or not keys:
            return document.choices.get(group, precise.choices[group]) != precise.choices[group]
        ours = self._keys(group, precise.choices[group])
        paper = read_yaml(self.library.find(group, self.library.read("preset", "paper").choices[group]), group)
        known = ours | {key.rpartition(".")[2] for key in dotted_keys(paper)} - {"_target_"}
        return any(near not in ours for key in keys for near in get_close_matches(key, known, n=1))

    def _keys(self, group: str, option: str) -> set[str]:
        return read_yaml(self.library.find(group, option), group).keys() - {"_target_"}

    def _switch(self, document: Document, group: str, option: str) -> None:
        """Choose another option, and keep those of the experiment's settings, such as `points`, that it also has."""
        known, before = self._keys(group, option), document.values.get(group, {})
        document.choose(group, option)
        if group not in PROBLEM_GROUPS:
            document.values[group] = {key: value for key, value in before.items() if key in known}

    def _translate(self, overrides: list[str]) -> list[str]:
        parsed = self.parse(overrides)
        document = self.plan(parsed)
        ConfigStore.instance().store("overlay", document.values, group="problem", package="_global_")
        words = ["+problem=overlay"]
        # A trial that names its own `_target_`, as in a run's config, has all of its keys in the overlay.
        choices = {
            group: option for group, option in document.choices.items() if (group, option) != ("trial", "custom")
        }
        each(lambda group: self.library.find(group, choices[group]), [group for group in choices if group in GROUPS])
        words += [f"{group}={quote(option) if group in GROUPS else option}" for group, option in choices.items()]
        for override in parsed:
            key, line = override.key_or_group, override.input_line or ""
            if key.startswith("hydra") or override.is_delete():
                words.append(line)
            elif override.is_sweep_override() or is_entry(key):
                continue
            elif not _is_option(override):
                words.append("++" + line.lstrip("+"))  # the schema, not Hydra, judges new keys
            elif not isinstance(override.value(), str):
                raise InputError(f"{key}: {override.value()!r} is no option. See tfi list.")
        return words

    def load_configuration(
        self,
        config_name: str | None,
        overrides: list[str],
        run_mode: RunMode,
        from_shell: bool = True,
        validate_sweep_overrides: bool = True,
    ) -> DictConfig:
        config = super().load_configuration(
            config_name or PRIMARY, self._translate(overrides), run_mode, from_shell, validate_sweep_overrides
        )
        task = [override for override in self.parse(overrides) if not override.is_hydra_override()]
        self._set_entries(config, task)
        self._anchor(config)
        label = [_label(override) for override in task if override.key_or_group in self.swept]
        with open_dict(config.hydra):
            config.hydra.overrides.task = [override.input_line for override in task]
            config.hydra.job.override_dirname = re.sub(r"[^\w.,=+-]", "_", ",".join(label))[:150]
        return config

    def _set_entries(self, config: DictConfig, overrides: list[Override]) -> None:
        swept = {override.key_or_group for override in overrides if override.is_sweep_override()}
        for override in overrides:
            if is_entry(key := override.key_or_group) and not override.is_delete():
                if swept & {"experiment", *PROBLEM_GROUPS, key.rpartition(".")[0]}:
                    continue  # each job has its own list
                check_entry(config, key)
                if not override.is_sweep_override():
                    OmegaConf.update(config, key, override.value(), merge=False, force_add=True)

    def _anchor(self, config: DictConfig) -> None:
        """The paths that are still relative come from the command line."""
        job = _job(config, resolve=False)
        for key, section in anchored(job, self.folder).items():
            if section != job[key]:
                OmegaConf.update(config, key, section, merge=False)

    def compute_defaults_list(self, config_name: str | None, overrides: list[str], run_mode: RunMode) -> Any:
        return super().compute_defaults_list(config_name, self._translate(overrides), run_mode)

    def compose(self, overrides: list[str]) -> Config:
        outer = HydraConfig.instance().cfg
        try:
            config = self.load_configuration("config", overrides, RunMode.RUN)
            if outer is None:
                HydraConfig.instance().set_config(config)  # for ${hydra:...}
            return plain(config)
        except HYDRA_ERRORS as error:
            raise as_input_error(error) from None
        finally:
            HydraConfig.instance().cfg = outer


def _job(config: DictConfig, resolve: bool) -> Any:
    return OmegaConf.to_container(
        OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"]), resolve=resolve
    )


def plain(config: DictConfig, resolve: bool = True) -> Config:
    """The job's part of a composed config, resolved, with absolute paths."""
    return anchored(_job(config, resolve), Path.cwd())
