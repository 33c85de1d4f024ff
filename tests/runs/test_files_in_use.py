"""Windows refuses to rename, replace or delete a file that a spreadsheet has open."""

import errno
import os
from pathlib import Path

import pytest

from tfi_cli.runs import atomic
from tfi_cli.runs.history import History

RUN = ["run", "optimizer.adam.epochs=6", "optimizer.lbfgs.epochs=0", "experiment=laplace_square", "plots=false"]
RUN += ["checkpoint_seconds=0", "output_dir=run"]


@pytest.fixture
def held(monkeypatch):
    """The names of the files that are open elsewhere, as soon as they exist."""
    names = set()

    def guarded(function):
        def call(*paths, **options):
            if any(Path(path).name in names and Path(path).exists() for path in paths):
                raise PermissionError(errno.EACCES, "Access is denied")
            return function(*paths, **options)

        return call

    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    monkeypatch.setattr(atomic, "PATIENCE", 0)
    return names


def contents():
    return {path: path.read_bytes() for path in Path("run").rglob("*") if path.is_file()}


def test_training_outlasts_open_files_and_loses_nothing(tfi, held):
    held |= {"history.csv", "checkpoint.pt"}
    result = tfi(*RUN, status=None).result()
    assert all(name in " ".join(result["warnings"]) for name in ("history.latest.csv", "checkpoint.pt"))
    assert len(Path("run/history.csv").read_text().splitlines()) == 2
    assert History.read(Path("run/history.csv")).curve("loss")[0].tolist() == [1, 2, 3, 4, 5, 6]
    assert Path("run/model.pt").exists() and not list(Path("run").glob(".partial*"))

    before = contents()
    assert "open in another program" in tfi(*RUN, "overwrite=true", status=1).err
    assert contents() == before
    held.clear()
    tfi(*RUN, "overwrite=true", status=None)
    assert set(os.listdir("run")) == {path.relative_to("run").parts[0] for path in before} - {"history.latest.csv"} | {
        "checkpoint.previous.pt"
    }


def test_the_spare_history_goes_once_the_real_one_can_be_written(tmp_path, held):
    history, path = History(), tmp_path / "history.csv"
    history.write(path, last=True)
    held.add(path.name)
    assert history.write(path, last=True) != path
    held.clear()
    history.add(1, "Adam", {"loss": 0.5})
    assert history.write(path, last=False) == path
    assert list(tmp_path.iterdir()) == [path] and History.read(path) == history


def test_a_brief_hold_is_waited_out(tmp_path, held, monkeypatch):
    atomic.write(path := tmp_path / "result.json", "old")
    held.add(path.name)
    with pytest.raises(atomic.FileInUse, match=r"result\.json.*Close it"):
        atomic.write(path, "new")
    assert path.read_text() == "old"
    monkeypatch.setattr(atomic, "PATIENCE", 10)
    monkeypatch.setattr(atomic.time, "sleep", lambda _: held.clear())
    atomic.write(path, "new")
    assert path.read_text() == "new"
