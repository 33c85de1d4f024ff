import csv
import json
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

import tfi_cli
from tfi_cli.runs.folder import RunFolder

SHORT = ["experiment=laplace_square", "optimizer.adam.epochs=20", "optimizer.lbfgs.epochs=150", "plots=false"]
SHORT += ["log_every=50"]


def results(folder="sweep"):
    return {path.parent.name: json.loads(path.read_text()) for path in sorted(Path(folder).glob("*/result.json"))}


@cache
def alone(seed):
    optimizer = {"adam": {"epochs": 20}, "lbfgs": {"epochs": 150}}
    return tfi_cli.solve("laplace_square", optimizer=optimizer, seed=seed, log_every=50).metrics["loss"]


def test_a_sweep_and_its_report(tfi):
    tfi("run", "seed=0,1,2", "-m", *SHORT, "trial=tfi,coons", "output_dir=sweep", "name=<b>=1")
    found = results()
    assert list(found)[:2] == ["0_seed=0,trial=tfi", "1_seed=0,trial=coons"]
    assert found["2_seed=1,trial=tfi"]["metrics"]["loss"] == alone(1)
    assert "coons" in tfi("report", "sweep").out
    with open("sweep/report.csv") as file:
        first, second = csv.DictReader(file)
    assert list(first)[:2] == ["trial", "runs"] and (first["trial"], first["runs"], second["trial"]) == (
        "tfi",
        "3",
        "coons",
    )
    errors = sorted(result["metrics"]["max_abs_error"] for name, result in found.items() if name.endswith("tfi"))
    assert [float(first[f"max_abs_error.{part}"]) for part in ("min", "median", "max")] == errors
    assert "not empty" in tfi("run", "-m", *SHORT, "output_dir=sweep", status=2).err


def test_a_failed_job_stops_no_other_and_users_text_stays_text(tfi):
    equations = "pde.equation=-lap(u) = max(1, 0),-lap(u) = <script>,-lap(u) = 2"
    reply = tfi("run", "-m", equations, "tolerance=1e-6", "output_dir=sweep", status=1)
    assert [result["status"] for result in results().values()] == ["converged", "failed", "converged"]
    assert "well-formed" in reply.out
    tfi("report", "sweep")
    page = Path("sweep/report.html").read_text()
    assert "<script>" not in page and "&lt;script&gt;" in page
    assert page.count('src="data:image/png') == page.count("src=") == 3
    assert "'-lap(u) = 2" in Path("sweep/report.csv").read_text()


@pytest.mark.parametrize("launcher", ["parallel", "submitit_local"])
def test_launchers_give_the_same_numbers(launcher, tmp_path):
    words = ["run", "-m", *SHORT, "seed=0,1", f"hydra/launcher={launcher}", f"output_dir={tmp_path}/sweep"]
    done = subprocess.run(
        [sys.executable, "-m", "tfi_cli", *words], capture_output=True, text=True, cwd=tmp_path, check=False
    )
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    assert [result["metrics"]["loss"] for result in results(tmp_path / "sweep").values()] == [alone(0), alone(1)]


def test_parallel_jobs_divide_the_threads(tmp_path, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    words = ["run", "-m", "seed=0,1", "tolerance=1e-3", "plots=false", "hydra/launcher=parallel", "output_dir=sweep"]
    subprocess.run([sys.executable, "-m", "tfi_cli", *words], cwd=tmp_path, check=True)
    assert [result["threads"] for result in results(tmp_path / "sweep").values()] == [1, 1]


def test_a_range_names_its_jobs_as_meant_and_the_table_is_written(tfi):
    words = ["constants.k=range(0.35,0.7,0.3)", "pde.equation=-lap(u) = k", "tolerance=1e-3", "plots=false"]
    tfi("run", "-m", *words, "output_dir=sweep")
    assert RunFolder(Path("sweep/1_constants.k=0.65")).config()["constants"] == {"k": 0.65}
    assert "\n0.65,1,1 converged," in Path("sweep/report.csv").read_text()


def test_the_slurm_config_composes(tfi):
    assert "max_num_timeout: 10" in tfi("run", "hydra/launcher=slurm", "--cfg", "hydra", "-p", "hydra.launcher").out


def test_a_requeued_job_resumes_and_returns_its_error(tfi, monkeypatch):
    from tfi_cli.cli import sweep

    job, save, figures = sweep.job, RunFolder.save, []

    def save_and_die(self, name, state):
        save(self, name, state)
        if state.get("training", {}).get("step", 0) >= 50 and not figures:
            raise SystemExit  # as submitit's handler does before it requeues

    def requeued(config):
        with pytest.raises(SystemExit):
            job(config)
        figures.append(None)
        figures.append(job(config))

    monkeypatch.setattr(RunFolder, "save", save_and_die)
    monkeypatch.setattr(sweep, "job", requeued)
    tfi("run", "-m", *SHORT, "checkpoint_seconds=0", "output_dir=sweep")
    (result,) = results().values()
    assert result["metrics"]["loss"] == alone(0) and figures[1] == result["metrics"]["max_abs_error"]


def test_tables_of_one_name_are_not_pooled_and_jobs_cannot_share_a_folder(tfi):
    for folder, size in [("a", 1), ("b", 2)]:
        Path(folder).mkdir()
        Path(folder, "outline.csv").write_text(f"0,0\n{size},0\n0,1")
    words = ["run", "-m", "geometry.file=a/outline.csv,b/outline.csv", "tolerance=1e-3", "plots=false"]
    assert tfi(*words, "output_dir=sweep").out.count("1 converged") == 2
    assert tfi("resume", "sweep").out.count("converged") == 2
    assert "one folder" in tfi(*words, "hydra.sweep.subdir=${seed}", status=2).err
