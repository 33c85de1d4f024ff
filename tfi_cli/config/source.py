"""The folder of `--config-dir` as a source for Hydra, read like every other file of a user's."""

from pathlib import Path

from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra.core.object_type import ObjectType
from hydra.plugins.config_source import ConfigLoadError, ConfigResult
from omegaconf import OmegaConf

from tfi_cli.config.documents import GROUPS, SUFFIXES, anchored, read_yaml
from tfi_cli.config.text import open_text

PRIMARY = "config"


def is_primary(path: Path) -> bool:
    """Whether a config.yaml is an edited copy of ours, with a slot for each group. A run's or a problem's is not."""
    entries = read_yaml(path, "--config-dir").get("defaults")
    slots = [entry for entry in entries if isinstance(entry, dict)] if isinstance(entries, list) else []
    return {str(key).split()[-1] for entry in slots for key in entry} >= set(GROUPS)


class UserFolder(FileConfigSource):
    @staticmethod
    def scheme() -> str:
        return "tfi"

    def _file(self, config_path: str) -> Path | None:
        names = [config_path] if config_path.endswith(SUFFIXES) else [config_path + suffix for suffix in SUFFIXES]
        path = next((path for name in names if (path := Path(self.path, name)).is_file()), None)
        return None if path and path.with_suffix("") == Path(self.path, PRIMARY) and not is_primary(path) else path

    def is_config(self, config_path: str) -> bool:
        return self._file(config_path) is not None

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        entries = Path(self.path, config_path).iterdir()
        found = {
            (ObjectType.GROUP, path.name) if path.is_dir() else (ObjectType.CONFIG, path.stem)
            for path in entries
            if path.is_dir() or path.suffix in SUFFIXES
        }
        return sorted({name for kind, name in found if results_filter in (None, kind)})

    def load_config(self, config_path: str) -> ConfigResult:
        if (path := self._file(config_path)) is None:
            raise ConfigLoadError(f"--config-dir: there is no {config_path} in {self.path}.")
        group = config_path.rpartition("/")[0]
        values = read_yaml(path, group or "--config-dir")
        with open_text(path, group) as file:
            header = self._get_header_dict(file.read(512))
        package = (header["package"] or group).replace("_group_", group).removeprefix("_global_").strip(".")
        section = package.partition(".")[0]
        values = anchored({section: values}, path.parent)[section] if section else anchored(values, path.parent)
        return ConfigResult(self.provider, self.full_path(), OmegaConf.create(values), header)
