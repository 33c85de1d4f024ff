"""TensorBoard events, written straight from their protocol buffers."""

import os
import re
import struct
import sys
import time
from pathlib import Path
from typing import Any

from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.compat.proto.types_pb2 import DT_STRING
from tensorboard.plugins.hparams.plugin_data_pb2 import HParamsPluginData
from tensorboard.summary.writer.record_writer import RecordWriter

from tfi_cli.errors import SolveError

FLOAT32_MAX = 3.4e38
_OPTIONS = {"Transfinite": "tfi", "Distance": "adf", "CornerGauss": "gauss", "in_order": "phases"}
_PREFIX = "events.out.tfevents"
_TEXT_KEYS = re.compile(
    r"name|device|dtype|network(\.activation)?|sampler|trial(\.coordinates)?|optimizer(\.(adam|lbfgs|gauss_newton))?"
    r"|geometry\.vertices|boundary\.edges|pde\.(equation|energy|loss)|reference\.method|parameters\.\w+|.+\.file"
)


def _option(target: str) -> str:
    """One of our classes by the name of its option; a user's by its own."""
    name = target.rpartition(".")[2]
    snake_case = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()
    return _OPTIONS.get(name, snake_case) if target.startswith("tfi_cli.") else target


def flatten(config: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Dotted keys. A `_target_` stands for its section."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, dict):
            flat |= flatten(value, f"{prefix}{key}.")
        elif key == "_target_":
            flat[prefix[:-1]] = _option(str(value))
        elif value is not None:
            flat[prefix + str(key)] = value if isinstance(value, bool | int | float) else str(value)
    return flat


def columns(config: dict[str, Any]) -> dict[str, bool | float | str]:
    """TensorBoard cannot sort a column that mixes numbers and text, and a run does not know what the others hold.

    So a column's name settles its type: text under a key that might be a number elsewhere gets a column of its own.
    """
    typed: dict[str, bool | float | str] = {}
    for key, value in flatten(config).items():
        if _TEXT_KEYS.fullmatch(key):
            typed[key] = str(value)
        elif isinstance(value, str) or not abs(value) <= sys.float_info.max:  # its JSON has no infinity
            typed[f"{key} (text)"] = str(value)
        else:
            typed[key] = value
    return typed


def _next_file(folder: Path) -> Path:
    """Files are read in the order of their names, which must hold even if the last machine's clock was ahead."""
    stamps = [path.name.split(".")[3] for path in folder.glob(f"{_PREFIX}.*")]
    stamp = max([time.time_ns(), *(int(stamp) + 1 for stamp in stamps if stamp.isdecimal())])
    return folder / f"{_PREFIX}.{stamp}.{os.getpid()}"


class Events:
    """Appends to a new event file. TensorBoard forgets whatever earlier files logged after step `start`."""

    def __init__(self, folder: Path, start: int) -> None:
        self.path = _next_file(folder)
        self._write(Event(file_version="brain.Event:2"))
        for _ in range(2):  # TensorBoard ignores the first that it meets, and an earlier file may have none
            self._write(Event(step=start + 1 if start else 0, session_log=SessionLog(status=SessionLog.START)))

    def _write(self, event: Any) -> None:
        event.wall_time = time.time()
        try:
            self.path.parent.mkdir(exist_ok=True)
            with self.path.open("ab") as file:
                RecordWriter(file).write(event.SerializeToString())
        except OSError as error:
            raise SolveError(f"Cannot write {self.path}: {error.strerror}. Make room, then use tfi resume.") from None

    def _value(self, value: Any, step: int = 0) -> None:
        self._write(Event(step=step, summary=Summary(value=[value])))

    def scalars(self, scalars: dict[str, float], step: int) -> None:
        values = [Summary.Value(tag=tag, simple_value=v) for tag, v in scalars.items() if abs(v) < FLOAT32_MAX]
        self._write(Event(step=step, summary=Summary(value=values)))

    def image(self, tag: str, png: bytes, step: int) -> None:
        width, height = struct.unpack(">II", png[16:24])
        image = Summary.Image(height=height, width=width, colorspace=4, encoded_image_string=png)
        self._value(Summary.Value(tag=tag, image=image), step)

    def text(self, tag: str, text: str) -> None:
        """Indented, so that TensorBoard shows it as code and never as Markdown."""
        value = Summary.Value(tag=tag)
        value.metadata.plugin_data.plugin_name = "text"
        value.tensor.dtype = DT_STRING
        value.tensor.string_val.append("".join(f"    {line}\n" for line in text.splitlines()).encode())
        self._value(value)

    def hparams(self, config: dict[str, Any]) -> None:
        """No list of keys is declared, so TensorBoard shows the union over the runs."""
        data = HParamsPluginData()
        data.session_start_info.start_time_secs = time.time()
        for key, setting in columns(config).items():
            kind = (
                "bool_value"
                if isinstance(setting, bool)
                else "string_value"
                if isinstance(setting, str)
                else "number_value"
            )
            setattr(data.session_start_info.hparams[key], kind, setting)
        value = Summary.Value(tag="_hparams_/session_start_info")
        value.metadata.plugin_data.plugin_name = "hparams"
        value.metadata.plugin_data.content = data.SerializeToString()
        value.tensor.dtype = DT_STRING
        self._value(value)
