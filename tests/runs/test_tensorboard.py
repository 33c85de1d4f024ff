"""What a real TensorBoard, started on loopback, serves from our event files."""

import http.client
import json
import re
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlencode

import pytest
from catalogue import problem
from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.summary.writer.record_writer import RecordWriter

import tfi_cli
from tfi_cli.runs.events import Events

MIXED = [0, "x", 10, 2, float("inf"), [1, 2]]
RESUMED = {"resumed": [1, 2, 3, 4], "restarted": [1, 2], "released": [1, 2, 3, 4], "clock": [1, 2, 3, 4]}


def log(events, steps, value):
    for step in steps:
        events.scalars({"loss": value}, step)


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    root = tmp_path_factory.mktemp("logs")
    tfi_cli.solve(problem(boundary="x", equation="lap(u) = 0"), preset="precise", output_dir=str(root / "real"))
    for place, value in enumerate(MIXED):
        events = Events(root / f"mixed{place}", 0)
        events.hparams({"name": value, "boundary": {"value": value}, "network": {"_target_": "a.B", "size": value}})
        log(events, [1], place)
    for name, steps in RESUMED.items():
        first = Events(root / name, 0)
        if name == "released":  # whose files have no mark of their start
            with first.path.open("wb") as file:
                RecordWriter(file).write(Event(file_version="brain.Event:2").SerializeToString())
        log(first, range(1, 7), 1.0)
        if name == "clock":
            first.path.rename(first.path.with_name(f"events.out.tfevents.{time.time_ns() + 10**15}.1"))
        log(Events(root / name, len(steps) - 2), steps[-2:], 2.0)
    return root


class Board:
    def __init__(self, port):
        self.port = port

    def ask(self, route, body=None, **query):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=30)
        try:
            connection.request(
                "POST" if body else "GET", f"/data/{route}?{urlencode(query)}", body and json.dumps(body)
            )
            reply = connection.getresponse()
            content = reply.read()
        finally:
            connection.close()
        assert reply.status == 200, content
        return content if content.startswith(b"\x89PNG") else json.loads(content)

    def curve(self, run, tag="loss"):
        return [point[1:] for point in self.ask("plugin/scalars/scalars", run=run, tag=tag)]

    def table(self, *columns):
        request = {"colParams": columns, "sliceSize": 100, "allowedStatuses": ["STATUS_UNKNOWN"]}
        return self.ask("plugin/hparams/session_groups", request)["sessionGroups"]

    def loaded(self):
        with suppress(AssertionError):
            ends = [self.curve(run)[-1][1] for run in RESUMED]
            images = self.ask("plugin/images/tags").get("real/tensorboard", {})
            return ends == [2.0] * len(ends) and len(images) == 3 and len(self.table()) == len(MIXED) + 1
        return False


@pytest.fixture(scope="module", params=["true", "false"])
def board(request, logs, tmp_path_factory):
    if request.param == "true" and not pytest.importorskip("tensorboard_data_server").server_binary():
        pytest.skip("TensorBoard has no fast loader for this platform")
    output = tmp_path_factory.mktemp("board") / "output"
    words = ["--logdir", logs, "--host", "127.0.0.1", "--port", "0", "--load_fast", request.param]
    with (
        output.open("w") as file,
        subprocess.Popen([sys.executable, "-m", "tensorboard.main", *words], stdout=file, stderr=file) as server,
    ):
        try:
            deadline = time.monotonic() + 90
            while not (
                (found := re.search(r"127\.0\.0\.1:(\d+)/", output.read_text())) and Board(int(found[1])).loaded()
            ):
                assert server.poll() is None and time.monotonic() < deadline, output.read_text()
                time.sleep(0.2)
            yield Board(int(found[1]))
        finally:
            server.terminate()


def test_tensorboard_serves_everything(board, logs):
    """One test, so that the workers of a parallel suite do not each start a server."""
    run = "real/tensorboard"
    history = Path(logs, "real/history.csv").read_text().splitlines()[1:]
    assert [step for step, _ in board.curve(run)] == list(range(1, len(history) + 1))
    assert all(board.curve(run, tag) for tag in board.ask("plugin/scalars/tags")[run])
    for name in ("loss", "points", "solution"):
        (image,) = board.ask("plugin/images/images", run=run, tag=f"figures/{name}")
        key = image["query"].partition("=")[2]
        assert (
            board.ask("plugin/images/individualImage", blob_key=key) == (logs / f"real/figures/{name}.png").read_bytes()
        )

    for name, steps in RESUMED.items():
        assert board.curve(name) == [[step, 2.0 if step in steps[-2:] else 1.0] for step in steps], name

    experiment = board.ask("plugin/hparams/experiment", {"experimentName": ""})
    for column in experiment["hparamInfos"]:
        assert len(board.table({"hparam": column["name"], "order": "ORDER_DESC"})) == len(MIXED) + 1
    assert board.table({"metric": {"tag": "loss"}, "order": "ORDER_DESC"})[0]["name"] == f"mixed{len(MIXED) - 1}"
    rows = [row["hparams"] for row in board.table({"hparam": "network.size", "order": "ORDER_ASC"})]
    assert [row["network.size"] for row in rows[:3]] == [0, 2, 10]
    assert {row.get("network.size (text)") for row in rows[3:]} == {"x", "inf", "[1, 2]", None}
