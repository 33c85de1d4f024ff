"""Sweeps whose jobs are killed, stopped, or never begun."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import yaml

from tfi_cli.cli import sweep
from tfi_cli.runs.folder import RunFolder

QUICK = ["tolerance=1e-3", "plots=false", "output_dir=sweep"]
COMMAND = [sys.executable, "-m", "tfi_cli", "run", "-m", "plots=false", "output_dir=sweep"]
PLUG_IN = """
import os, signal, pathlib, numpy

class Points:
    def __init__(self, fatal: bool = False):
        pathlib.Path("gpus").write_text(os.environ.get("CUDA_VISIBLE_DEVICES", "all"))
        if fatal and not pathlib.Path("mended").exists():
            os.kill(os.getpid(), signal.SIGKILL)

    def __call__(self, polygon, rng):
        return rng.uniform(0.1, 0.9, (20, 2))
"""
DEEP = ["sampler=custom", "sampler._target_=fragile.Points", "optimizer.lbfgs.epochs=0", "reference.method=none"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and a shell")


def statuses():
    files = sorted(Path("sweep").glob("*/result.json"))
    return {file.parent.name: json.loads(file.read_text())["status"] for file in files}


def table():
    return list(csv.DictReader(Path("sweep/report.csv").read_text().splitlines()))


@pytest.fixture
def fragile(tfi):
    Path("fragile.py").write_text(PLUG_IN)
    yield
    sys.modules.pop("fragile", None)


@pytest.fixture
def broken_off(tfi, monkeypatch):
    """Runs a sweep as far as its first `jobs` jobs."""

    def run(*words, jobs=1):
        job, begun = sweep.job, []

        def until_ctrl_c(config):
            if len(begun) == jobs:
                raise KeyboardInterrupt
            begun.append(config)
            return job(config)

        with monkeypatch.context() as patch:
            patch.setattr(sweep, "job", until_ctrl_c)
            return tfi("run", "-m", *words, status=130)

    return run


@posix
@pytest.mark.parametrize("launcher", ["parallel", "submitit_local"])
def test_a_killed_job_takes_no_other_with_it(tfi, fragile, launcher):
    words = [*DEEP, "optimizer.adam.epochs=2", "boundary.value=1000", "sampler.fatal=true,false"]
    words += [f"hydra/launcher={launcher}"]
    words += ["hydra.launcher.n_jobs=1"] if launcher == "parallel" else []
    environment = os.environ | {"CUDA_VISIBLE_DEVICES": "5,7"}
    done = subprocess.run([*COMMAND, *words], capture_output=True, text=True, env=environment, check=False)
    assert done.returncode == 1 and "Traceback" not in done.stderr, done.stderr
    assert "0_sampler.fatal=True: was killed" in done.stderr and "tfi resume sweep" in done.stdout
    assert statuses() == {"1_sampler.fatal=False": "budget_spent"} and len(table()) == 1
    assert Path("gpus").read_text() == "5,7"
    assert yaml.safe_load(Path("sweep/multirun.yaml").read_text())["hydra"]["launcher"].get("timeout_min", 1e9) > 1e6

    Path("mended").touch()
    Path("gpus").unlink()
    assert "--trust" in tfi("resume", "sweep", status=2).err and not Path("gpus").exists()
    tfi("resume", "sweep", "--trust")
    assert list(statuses().values()) == ["budget_spent"] * 2 and len(table()) == 2


@posix
@pytest.mark.parametrize(
    ("words", "to_group"),
    [
        (["hydra/launcher=parallel", "hydra.launcher.n_jobs=1", "seed=0,1"], True),
        (["hydra/launcher=parallel", "hydra.launcher.n_jobs=1", "seed=0,1"], False),
        (["hydra/launcher=submitit_local", "seed=range(1)"], True),
    ],
)
def test_ctrl_c_and_sigterm_leave_results(tfi, fragile, words, to_group):
    command = [*COMMAND, *DEEP, "optimizer.adam.epochs=10000000", "checkpoint_seconds=0", *words]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, start_new_session=True, **pipes) as process:
        try:
            deadline = time.monotonic() + 120
            while not Path("sweep/0_seed=0/checkpoint.pt").exists():
                assert process.poll() is None and time.monotonic() < deadline
                time.sleep(0.05)
            os.killpg(process.pid, signal.SIGINT) if to_group else process.terminate()
            out, err = process.communicate(timeout=60)
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == 130 and "Traceback" not in err, err
    assert statuses() == {"0_seed=0": "interrupted"} and not list(Path("sweep").rglob(".partial*"))
    assert table()[0]["status"] == "1 interrupted" and ("1 job has not begun" in out) == ("seed=0,1" in words)


def test_a_job_past_its_timeout_is_killed_and_stays_open(tfi):
    reply = tfi("run", "-m", "hydra/launcher=parallel", "hydra.launcher.timeout=0.01", *QUICK, status=1)
    assert "hydra.launcher.timeout" in reply.err and "1 job has not begun" in reply.out


def test_resume_starts_the_rest_as_they_were_asked_for(tfi, broken_off):
    Path("outline.csv").write_text("0,0\n1,0\n0,1")
    Path("mine.yaml").write_text(
        "geometry: {file: outline.csv}\nconstants: {k: 1}\nboundary: zero\npde: {equation: -lap(u) = k}"
    )
    assert "2 jobs have not begun" in broken_off("experiment=mine.yaml", "constants.k=1,2,3", *QUICK).out
    first = Path("sweep/0_constants.k=1/result.json").read_bytes()
    Path("sweep/1_constants.k=2/tables").mkdir()  # as a kill leaves it, just before the config is written
    Path("outline.csv").rename("sweep/1_constants.k=2/tables/outline.csv")
    Path("mine.yaml").unlink()
    with RunFolder(Path("sweep")).locked():
        assert "in use" in tfi("resume", "sweep", status=2).err
    Path("sweep").rename("moved")
    tfi("resume", "moved")
    Path("moved").rename("sweep")
    integrals = [float(row["integral"]) for row in table()]
    assert integrals == pytest.approx([k * integrals[0] for k in (1, 2, 3)], rel=1e-3)
    assert Path("sweep/0_constants.k=1/result.json").read_bytes() == first


@pytest.mark.parametrize("extra", [[], ["hydra.sweep.subdir=${hydra.job.override_dirname}"]])
def test_a_sweep_without_a_roster_is_worked_out_from_its_command(tfi, broken_off, monkeypatch, extra):
    Path("mine.yaml").write_text("geometry: square\nconstants: {k: 1}\nboundary: zero\npde: {equation: -lap(u) = k}")
    with monkeypatch.context() as patch:
        patch.setattr(sweep, "decimal_places", lambda overrides: {})
        broken_off("experiment=mine.yaml", "seed=0,1", "constants.k=range(0.35,0.7,0.3)", *QUICK, *extra, jobs=2)
    shutil.rmtree("sweep/.jobs")
    (second,) = Path("sweep").glob("*k=0.6*")
    second.rename(str(second).replace("0.65", "0.6499999999999999"))
    Path("elsewhere").mkdir()
    with monkeypatch.context() as patch:
        patch.chdir("elsewhere")
        assert "warning" not in tfi("resume", "../sweep").err
    assert [(row["constants.k"], row["runs"]) for row in table()] == [("0.35", "2"), ("0.65", "2")]


def test_later_batches_are_started_and_an_edited_problem_is_pointed_out(tfi, broken_off):
    Path("mine.yaml").write_text("geometry: square\nboundary: zero\npde: {equation: -lap(u) = 1}")
    broken_off("experiment=mine.yaml", "seed=shuffle(0,1,2)", "hydra.sweeper.max_batch_size=1", *QUICK)
    Path("mine.yaml").write_text("geometry: square\nboundary: zero\npde: {equation: -lap(u) = 2}")
    assert "pde changed" in tfi("resume", "sweep").err
    assert sorted(name.partition("_")[2] for name in statuses()) == ["seed=0", "seed=1", "seed=2"]


def test_an_optuna_folder_is_resumed_past_a_damaged_job(tfi):
    tfi("run", "-m", "seed=0,1", *QUICK)
    shutil.rmtree("sweep/.jobs")
    for name in ("multirun.yaml", "1_seed=1/result.json"):
        Path("sweep", name).unlink()
    Path("sweep/0_seed=0/result.json").write_text("{")
    assert "damaged" in tfi("resume", "sweep", status=2).err
    assert Path("sweep/1_seed=1/result.json").exists()


def test_a_roster_cannot_send_a_job_out_of_its_sweep(tfi, broken_off):
    broken_off("seed=0,1", *QUICK, jobs=0)
    entry = Path("sweep/.jobs/0.json")
    entry.write_text(entry.read_text().replace('"0_seed=0"', '"../outside"'))
    assert "outside the sweep" in tfi("resume", "sweep", status=2).err and not Path("outside").exists()


@posix
def test_a_launcher_that_cannot_start_says_why_and_leaves_the_folder_free(tfi, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "srun" in tfi("run", "-m", "seed=0,1", "hydra/launcher=slurm", *QUICK, status=2).err
    for name in ("srun", "sbatch"):
        Path(name).write_text("#!/bin/sh\necho 'invalid partition' >&2\nexit 1\n")
        Path(name).chmod(0o755)
    assert "invalid partition" in tfi("run", "-m", "seed=0,1", "hydra/launcher=slurm", *QUICK, status=2).err
    assert "n_jobs: 0" in tfi("run", "-m", "hydra/launcher=parallel", "hydra.launcher.n_jobs=0", *QUICK, status=2).err
    assert not list(Path("sweep").iterdir())


@pytest.mark.parametrize(
    ("ours", "count", "theirs"), [(None, None, None), ("", None, ""), (None, 2, "0,1"), ("5,7", 1, "5")]
)
def test_local_jobs_see_the_gpus_that_the_sweep_was_given(monkeypatch, ours, count, theirs):
    from tfi_cli.cli.launch.submission import _seeing, _visible_gpus

    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", ours or "")
    if ours is None:
        monkeypatch.delenv("CUDA_VISIBLE_DEVICES")
    gpus = _visible_gpus(count)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "set by submitit")
    assert _seeing(gpus, lambda _: os.environ.get("CUDA_VISIBLE_DEVICES"), None) == theirs
