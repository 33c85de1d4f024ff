"""One reader and one rule for paths, whichever way a file reaches tfi."""

import shutil
import sys
from pathlib import Path

import pytest
import yaml
from catalogue import TESTS, write_table

from tfi_cli.config.compose import Composer
from tfi_cli.config.documents import merged
from tfi_cli.config.schema import settings_from
from tfi_cli.runs.folder import RunFolder

TRIANGLE = [[0, 0], [2, 0], [0, 1]]
REST = "boundary: {value: 0}\npde: {equation: -lap(u) = 1}\n"
QUICK = ["plots=false", "network.units=30", "network.radius=5", "tolerance=0.1"]


def write(name, text, encoding="utf-8"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text, encoding=encoding)


def composed(tfi, *words):
    return yaml.safe_load(tfi("run", *words, "--cfg", "job", "--resolve").out)


@pytest.mark.parametrize("kind", ["1/deep", "1/precise", "1/family", "1/modes", "2/pieces", "2/family", "2/modes"])
def test_a_released_runs_config_composes_to_itself(kind):
    folder = TESTS / f"fixtures/format_{kind}"
    stored = RunFolder(folder).config()
    if stored["data"]:
        stored["data"]["file"] = str(folder / stored["data"]["file"])
    again = Composer().compose([f"experiment='{folder}/config.yaml'"])
    defaults = Composer().compose([])
    later = {key: defaults[key] for key in defaults.keys() - stored.keys()}
    later["pde"] = {"equations": None}
    assert again == merged(later | {"geometry": dict.fromkeys(["rectangle", "circle", "ellipse", "interval"])}, stored)


def test_a_runs_config_and_the_printed_config_repeat_it(tfi):
    write_table("v.csv", "x,y", TRIANGLE)
    words = ["geometry.file=v.csv", "name='1e3'", f"seed={2**62 + 1}", *QUICK]
    write("elsewhere/printed.yaml", tfi("run", *words, "--cfg", "job").out)
    first = tfi("run", *words, "output_dir=run").result()
    ways = [["experiment=elsewhere/printed.yaml"], ["experiment=run/config.yaml"], ["experiment=run"]]
    for i, way in enumerate([*ways, ["-cp", "run", "-cn", "config"]]):
        assert tfi("run", *way, f"output_dir=again{i}").result(f"again{i}")["metrics"] == first["metrics"]
        assert settings_from(RunFolder(Path(f"again{i}")).config()) == settings_from(RunFolder(Path("run")).config())
        Path("v.csv").unlink(missing_ok=True)  # the run has its own copy


def test_a_runs_config_is_read_like_any_other(tmp_path):
    folder = RunFolder(Path(shutil.copytree(TESTS / "fixtures/format_1/precise", tmp_path / "run")))
    path = folder.path / "config.yaml"
    path.write_text(path.read_text().replace("tolerance: 0.01", "tolerance: 1e-8").replace("seed: 0", "seed: 010"))
    assert (folder.config()["tolerance"], folder.config()["seed"]) == (1e-8, 10)


@pytest.mark.parametrize(
    ("text", "variable", "expected"),
    [
        ("${oc.env:DATA}/v.csv", "{root}/data", "data/v.csv"),
        ("${oc.env:DATA}/l'été.csv", "tables", "l'a, b/tables/l'été.csv"),
        ("${oc.env:UNSET,'x y'}/${seed}.csv", "", "l'a, b/x y/0.csv"),
        ("${hydra:runtime.cwd}/v.csv", "", "v.csv"),
    ],
)
def test_a_path_is_resolved_before_it_is_made_absolute(tfi, monkeypatch, tmp_path, text, variable, expected):
    monkeypatch.setenv("DATA", variable.format(root=tmp_path))
    write("l'a, b/p.yaml", f"geometry:\n  file: {text}\n{REST}")
    write("printed.yaml", tfi("run", "experiment=l'a, b/p.yaml", "--cfg", "job").out)
    for experiment in ("l'a, b/p.yaml", "printed.yaml"):
        assert composed(tfi, f"experiment={experiment}")["geometry"]["file"] == str(tmp_path / expected)


def test_variables_on_the_command_line(tfi, monkeypatch, tmp_path):
    monkeypatch.setenv("DATA", "data")
    write("data/p.yaml", "geometry: square\n" + REST)
    config = composed(tfi, "experiment=${oc.env:DATA}/p.yaml", "geometry.file=${oc.env:DATA}/v.csv")
    assert (config["name"], config["geometry"]["file"]) == ("p", str(tmp_path / "data/v.csv"))
    said = tfi("run", "geometry.file=${oc.env:UNSET}/v.csv", status=2).err
    assert "geometry.file: the environment variable UNSET is not set" in said


@pytest.mark.parametrize(("flags", "folder"), [(["hydra.run.dir=work"], "out"), (["-m", "seed=0"], "out/0_")])
def test_chdir_moves_no_path(tfi, flags, folder):
    write_table("v.csv", "x,y", TRIANGLE)
    write("beside.py", "import os\nfrom tfi_cli.geometry.samplers import Grid\nWHERE = os.getcwd()\n")
    words = ["geometry.file=v.csv", "sampler._target_=beside.Grid", "sampler.points=20", "sampler.delta=0.01"]
    words += [
        "reference.method=none",
        "optimizer.adam.epochs=1",
        "optimizer.lbfgs.epochs=20",
        "plots=false",
        "tolerance=1",
    ]
    try:
        assert tfi("run", *flags, *words, "hydra.job.chdir=true", "output_dir=out").result(folder)["metrics"]
        assert Path(sys.modules["beside"].WHERE) != Path.cwd()
    finally:
        sys.modules.pop("beside", None)


@pytest.mark.parametrize(("suffix", "encoding"), [(".yaml", "cp1252"), (".yml", "utf-16"), (".yaml", "utf-8-sig")])
def test_options_in_a_config_dir_are_read_like_problem_files(tfi, tmp_path, suffix, encoding):
    write(f"mine/network/réseau{suffix}", "# Réseau\ndefaults: [mlp]\nwidth: 010\n", encoding)
    write(f"mine/geometry/plate{suffix}", "file: v.csv  # Tôle\n", encoding)
    write(f"mine/boundary/rim{suffix}", "# @package _global_\nboundary: {value: {file: ../e.csv}}\n", encoding)
    config = composed(tfi, "-cd", "mine", "network=réseau", "geometry=plate", "boundary=rim")
    assert (config["network"]["width"], config["network"]["depth"]) == (10, 2)
    assert config["geometry"]["file"] == str(tmp_path / "mine/geometry/v.csv")
    assert Path(config["boundary"]["value"]["file"]).resolve() == tmp_path / "mine/e.csv"


def test_a_copy_of_the_primary_config_still_replaces_it(tfi):
    write("mine/config.yaml", (TESTS.parent / "conf/config.yaml").read_text().replace("seed: 0", "seed: 7"))
    assert composed(tfi, "-cd", "mine", "-cn", "config", "experiment=nafems_t4")["seed"] == 7
