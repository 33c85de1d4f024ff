import json
import logging
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import hypothesis
import pytest

from tfi_cli.cli.main import main

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
hypothesis.settings.load_profile("seeded")


@dataclass
class Reply:
    status: int
    out: str
    err: str

    def result(self, folder="run"):
        return json.loads((Path(folder) / "result.json").read_text())

    def rows(self):
        header, *lines = self.out.splitlines()
        return [dict(zip(header.split(","), map(float, line.split(",")), strict=True)) for line in lines]


@pytest.fixture
def tfi(tmp_path, monkeypatch, capsys, request):
    """The command line, in this process and in an empty folder."""
    monkeypatch.chdir(tmp_path)
    root = logging.getLogger()  # Hydra's --info points it at this test's captured output
    monkeypatch.setattr(root, "handlers", list(root.handlers))
    request.addfinalizer(partial(root.setLevel, root.level))

    def call(*words, status=0):
        try:
            code = main([str(word) for word in words])
        except SystemExit as stop:
            code = stop.code
        reply = Reply(code, *capsys.readouterr())
        assert status is None or reply.status == status, reply.err + reply.out
        return reply

    return call
