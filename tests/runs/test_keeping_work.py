import errno
import json
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from catalogue import TESTS, problem, write_table

import tfi_cli
from tfi_cli.cli.terminal import Display
from tfi_cli.runs.folder import RunFolder, new_directory

FIXTURES = TESTS / "fixtures/format_1"
QUICK = ["tolerance=1e-4", "plots=false"]


@pytest.fixture
def inverse(tfi):
    """Uses everything that a checkpoint must hold: shuffling, decay, an unknown, and L-BFGS's history."""
    x, y = np.random.default_rng(0).random((2, 8))
    write_table("data.csv", "x,y,u", np.c_[x, y, x * (1 - x)])
    optimizer = {"adam": {"epochs": 100, "batch_size": 30, "decay": 0.99}, "lbfgs": {"epochs": 200, "history": 30}}
    config = problem(boundary="x*(1 - x)", equation="-lap(u) = f", unknowns={"f": 1}, data={"file": "data.csv"})
    config |= {"optimizer": optimizer, "sampler": {"points": 64}, "plots": False, "checkpoint_seconds": 0}
    Path("p.yaml").write_text(yaml.safe_dump(config))
    return ["run", "experiment=p.yaml"]


class Noisy(torch.nn.Sequential):
    def __init__(self, inputs):
        super().__init__(torch.nn.Linear(inputs, 4), torch.nn.Dropout(0.1), torch.nn.Tanh(), torch.nn.Linear(4, 1))


def stop_at(monkeypatch, offer):
    """As if Ctrl-C came before this offer of a checkpoint, counting from 0."""
    offers = iter(range(10**6))
    monkeypatch.setattr(Display, "checkpoint", lambda self, state: next(offers) == offer)


def assert_same(first, second):
    a, b = (json.loads((Path(folder) / "result.json").read_text()) | {"seconds": None} for folder in (first, second))
    assert a == b
    assert Path(first, "history.csv").read_text() == Path(second, "history.csv").read_text()


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 130), (signal.SIGKILL, -9)])
def test_a_signalled_run_resumes_elsewhere_to_the_same_numbers(tfi, inverse, number, status):
    tfi(*inverse, "output_dir=whole")
    with subprocess.Popen([sys.executable, "-m", "tfi_cli", *inverse, "output_dir=run"]) as process:
        while not Path("run/checkpoint.previous.pt").exists() and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(number)
    assert process.returncode == status
    Path("run").rename("moved")
    Path("data.csv").unlink()
    tfi("resume", "moved")
    assert_same("whole", "moved")


@pytest.mark.parametrize(
    ("words", "offer"),
    [
        ([], 49),
        ([], 70),
        (["optimizer=gauss_newton", "optimizer.epochs=12", "network.width=8", "optimizer.add_points=20"], 3),
        (["optimizer._target_=torch.optim.Adam", "optimizer.epochs=30", "optimizer.lr=0.01"], 3),
        (["network._target_=keeping.Noisy", "optimizer.adam.epochs=6", "optimizer.lbfgs.epochs=0"], 2),
        (["preset=precise"], 0),
    ],
    ids=["between phases", "in L-BFGS", "gauss_newton", "torch.optim", "dropout", "precise"],
)
def test_every_optimizer_resumes_to_the_same_numbers(tfi, inverse, monkeypatch, words, offer):
    monkeypatch.setitem(sys.modules, "keeping", sys.modules[__name__])
    status = tfi(*inverse, *words, "output_dir=whole", status=None).status
    stop_at(monkeypatch, offer)
    assert tfi(*inverse, *words, "output_dir=run", status=130).result()["status"] == "interrupted"
    assert tfi_cli.load("run", trust=True).status == "interrupted"
    tfi("resume", "run", "--trust", status=status)
    assert_same("whole", "run")


def test_a_family_resumes(tfi, monkeypatch):
    words = ["run", "experiment=parametric_quad", "preset=precise", *QUICK, "reference.method=none"]
    tfi(*words, "output_dir=whole")
    stop_at(monkeypatch, 2)
    tfi(*words, "output_dir=run", status=130)
    tfi("resume", "run")
    assert_same("whole", "run")


def test_a_damaged_checkpoint_is_named_and_the_last_good_one_serves(tfi, inverse, monkeypatch):
    tfi(*inverse, "output_dir=whole")
    stop_at(monkeypatch, 60)
    tfi(*inverse, "output_dir=run", status=130)
    content = bytearray((path := Path("run/checkpoint.pt")).read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    assert "resume from checkpoint.previous.pt" in tfi("resume", "run", status=2).err
    path.unlink()
    tfi("resume", "run")
    assert_same("whole", "run")


def test_a_full_disk_spares_the_last_checkpoint(tfi, inverse, monkeypatch):
    tfi(*inverse, "output_dir=whole")
    write = Path.write_bytes

    def fill_up(path, content):
        if Path("run/checkpoint.previous.pt").exists():
            write(path, content[:100])
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", fill_up)
        assert "No space left on device" in tfi(*inverse, "output_dir=run", status=1).err
    assert not list(Path("run").glob(".partial*"))
    tfi("resume", "run")
    assert_same("whole", "run")


def test_nothing_is_overwritten_unasked(tfi):
    first = tfi("run", *QUICK, "output_dir=run").result()
    Path("run/figures").mkdir()
    Path("run/figures/mine.png").write_text("mine")
    assert "overwrite=true" in tfi("run", *QUICK, "output_dir=run", status=2).err
    assert (
        "jump"
        in tfi("run", "boundary.edges=[0,1,0,0]", "preset=paper", "output_dir=run", "overwrite=true", status=2).err
    )
    assert tfi("resume", "run").result() == first
    with RunFolder(Path("run")).locked():
        assert "in use" in tfi("run", *QUICK, "output_dir=run", "overwrite=true", status=2).err
    assert tfi("run", *QUICK, "output_dir=run", "overwrite=true", "seed=1").result() != first
    assert Path("run/figures/mine.png").read_text() == "mine"
    Path("figures").mkdir()
    assert "not empty" in tfi("run", *QUICK, "output_dir=.", "overwrite=true", status=2).err


def test_simultaneous_runs_get_separate_folders(tmp_path):
    with ThreadPoolExecutor(8) as pool:
        assert len(set(pool.map(lambda _: new_directory(None, tmp_path), range(32)))) == 32


@pytest.mark.parametrize(
    "name",
    [
        *(f"format_1/{kind}" for kind in ["deep", "precise", "family", "modes"]),
        *(f"format_2/{kind}" for kind in ["pieces", "family", "modes", "time", "system", "harmonic"]),
    ],
)
def test_a_released_format_still_opens_and_predicts(tfi, name):
    folder = TESTS / "fixtures" / name
    expected = json.loads((folder.parent / "expected.json").read_text())[folder.name]
    solution = tfi_cli.load(folder)
    found = solution(expected["points"], **expected["keywords"]).reshape(len(expected["u"]), -1)
    assert found[:, 0] == pytest.approx(expected["u"], rel=1e-9)
    assert solution.unknowns == expected["unknowns"]
    shutil.copytree(folder, "run")
    assert solution.status in tfi("report", "run").out
    if not expected["keywords"]:
        rows = tfi("predict", "run", write_table("p.csv", "x,y", expected["points"])).rows()
        assert [row["u"] for row in rows] == pytest.approx(expected["u"], rel=1e-9)


@pytest.mark.parametrize(("name", "error"), [("format_1", 1e-3), ("format_2", 1e-5)])
def test_a_released_format_still_resumes(tfi, name, error):
    shutil.copytree(TESTS / "fixtures" / name / "interrupted", "run")
    assert tfi("resume", "run").result()["metrics"]["max_abs_error"] < error


@pytest.mark.parametrize("offer", [0, 1])
def test_a_run_resumes_between_refinements_to_the_same_numbers(tfi, monkeypatch, offer):
    words = ["run", f"experiment={TESTS / 'fixtures/format_2/interrupted/config.yaml'}", "tolerance=1e-6"]
    tfi(*words, "output_dir=whole")
    stop_at(monkeypatch, offer)
    tfi(*words, "output_dir=run", status=130)
    assert len(Path("run/history.csv").read_text().splitlines()) == offer + 2
    tfi("resume", "run")
    assert len(Path("run/history.csv").read_text().splitlines()) > offer + 2
    assert_same("whole", "run")


class Marker:
    def __reduce__(self):
        return Path.touch, (Path("executed"),)


def test_opening_a_folder_executes_nothing(tfi):
    shutil.copytree(FIXTURES / "deep", "run")
    Path("marking.py").write_text("open('executed', 'w').close()\nfrom tfi_cli import MLP")
    config = Path("run/config.yaml").read_text()
    for old, new, said in [
        ("tfi_cli.trial.networks.MLP", "marking.MLP", "--trust"),
        ("tfi_cli.training.adam.Adam", "tfi_cli.runs.atomic.os.getpid", "--trust"),
        ("seed: 0", "seed: !!python/name:marking.MLP", "not plain YAML"),
        ("data: null", "data: {file: ../elsewhere.csv}", "outside its folder"),
        ("format 1", "format 99", "Upgrade tfi"),
    ]:
        Path("run/config.yaml").write_text(config.replace(old, new))
        assert said in tfi("predict", "run", "--grid", 2, status=2).err
    Path("run/config.yaml").write_text(config)
    torch.save({"network": Marker()}, "run/model.pt")
    assert "more than weights" in tfi("predict", "run", "--grid", 2, status=2).err
    assert not Path("executed").exists()
