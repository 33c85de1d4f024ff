import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest
import torch
from catalogue import TESTS, write_table
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.plugin_data_pb2 import HParamsPluginData

import tfi_cli

RUNS = TESTS / "fixtures/format_1"
SHORT = ["experiment=laplace_square", "optimizer.adam.epochs=50", "optimizer.lbfgs.epochs=150"]
PNG = b"\x89PNG"


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout


def test_help_version_and_list_do_not_import_torch():
    out = python(
        "import sys, contextlib; from tfi_cli.cli.main import main\n"
        "for words in ['--help'], ['--version'], ['list'], ['run', '--help'], ['run', '--cfg', 'job']:\n"
        "    with contextlib.suppress(SystemExit): main(words)\n"
        "print('torch' in sys.modules)"
    )
    assert out.endswith("False\n")
    assert all(text in out for text in ["predict", f"tfi {tfi_cli.__version__}", "experiment=nafems_t4", "trial=adf"])


def test_importing_changes_no_global_torch_state():
    out = python(
        "import torch\n"
        "def state(): return (torch.get_default_dtype(), torch.get_default_device(), torch.get_num_threads(),\n"
        "                     torch.get_rng_state().tolist(), torch.is_grad_enabled())\n"
        "before = state(); from tfi_cli import *; print(before == state())"
    )
    assert out == "True\n"


def test_a_run_fills_its_folder_and_tensorboard(tfi):
    reply = tfi("run", *SHORT, "output_dir=run")
    result = reply.result()
    assert "LBFGS 200/200" in reply.err and "error_estimate" in reply.out
    assert (result["format"], result["status"]) == (2, "budget_spent")
    assert result["seconds"]["total"] > result["seconds"]["setup"] + result["seconds"]["train"]
    history = np.genfromtxt("run/history.csv", delimiter=",", names=True)
    assert len(history) == 200 and history["loss"][-1] == pytest.approx(result["metrics"]["loss"], rel=1e-9)
    assert {path.stem for path in Path("run/figures").iterdir() if path.read_bytes()[:4] == PNG} == {
        "solution",
        "points",
        "loss",
    }

    events = EventAccumulator("run/tensorboard").Reload()
    assert {"loss", "learning_rate", "error/max_abs", "error/max_grad"} <= set(events.Tags()["scalars"])
    assert events.Scalars("metrics/max_abs_error")[-1].value == pytest.approx(result["metrics"]["max_abs_error"])
    assert events.Images("figures/solution")[0].encoded_image_string == Path("run/figures/solution.png").read_bytes()
    assert b"sin(pi*x)" in events.Tensors("config")[0].tensor_proto.string_val[0]
    (content,) = events.PluginTagToContent("hparams").values()
    hparams = HParamsPluginData.FromString(content).session_start_info.hparams
    assert (hparams["sampler.delta"].number_value, hparams["network"].string_value) == (1e-4, "mlp")

    Path("run").rename("moved")
    loaded, points = tfi_cli.load("moved"), np.array([[0.5, 0.5], [0.25, 1]])
    assert loaded.metrics == result["metrics"]
    exact = np.sinh(np.pi * points[:, 1]) * np.sin(np.pi * points[:, 0]) / np.sinh(np.pi)
    assert np.abs(loaded(points) - exact).max() <= result["metrics"]["max_abs_error"]
    assert loaded.gradient(torch.tensor(points)).tolist() == loaded.gradient(points).tolist()


def test_a_low_loss_alone_is_no_success(tfi):
    reply = tfi("run", *SHORT, "sampler.points=4", "plots=false", "output_dir=run", status=1)
    assert reply.result()["metrics"]["loss"] < 1e-12 and "estimated relative error" in reply.result()["reason"]


def test_finite_elements_supply_the_errors_without_exact(tfi):
    words = ["experiment=torsion_pentagon", "preset=paper", *SHORT[1:], "reference.cells=300", "plots=false"]
    metrics = tfi("run", *words, "output_dir=run", status=None).result()["metrics"]
    assert metrics["error_estimate"] / 2 < metrics["max_abs_error"] < metrics["error_estimate"]


def test_a_stale_exact_solution_is_pointed_out(tfi):
    reply = tfi("run", "experiment=laplace_square", "preset=precise", "pde.equation=-lap(u) = sin(pi*x)", "plots=false")
    assert "`exact` does not solve this problem" in reply.err


@pytest.mark.parametrize(
    ("words", "more"),
    [(["experiment=interpolant_mean_value"], set()), (["experiment=parametric_quad", "trial=adf"], {"distance"})],
)
def test_show(tfi, words, more):
    assert "edge 4, from (0, 1): u = 0" in tfi("show", *words, "output_dir=shown").out
    assert {p.stem for p in Path("shown").iterdir() if p.read_bytes()[:4] == PNG} == {
        "points",
        "coordinates",
        "interpolant",
    } | more


def test_predict_formats_agree(tfi):
    points = write_table("points.csv", "x,y", [[0.1, 0.2], [1 / 3, 0.6], [1, 1]])
    rows = tfi("predict", RUNS / "deep", points).rows()
    assert [row["u"] for row in rows] == tfi_cli.load(RUNS / "deep")([[row["x"], row["y"]] for row in rows]).tolist()
    for name in ("out.csv", "out.npz", "out.vtu"):
        tfi("predict", RUNS / "deep", points, "-o", name)
    mesh = meshio.read("out.vtu")
    with np.load("out.npz") as archive:
        for table in (
            np.genfromtxt("out.csv", delimiter=",", names=True),
            archive,
            mesh.point_data | {"x": mesh.points[:, 0]},
        ):
            assert all(table[key].tolist() == [row[key] for row in rows] for key in ("x", "u", "u_x", "u_y"))
    assert "already exists" in tfi("predict", RUNS / "deep", points, "-o", "out.csv", status=2).err


def test_predict_on_a_grid_in_several_blocks(tfi):
    tfi("predict", RUNS / "family", "--grid", 151, "--set", "p=1/2", "-o", "grid.vtu")
    mesh = meshio.read("grid.vtu")
    x, y, _ = mesh.points.T
    assert len(mesh.cells_dict["quad"]) == pytest.approx(150**2 * 7 / 8, rel=0.01)
    assert mesh.point_data["u"] == pytest.approx(15 * x * y * (1 - x) * (2 - x / 2 - 2 * y), abs=1e-4)


def test_predict_takes_a_parameter_from_a_column(tfi):
    rows = tfi("predict", RUNS / "family", write_table("p.csv", "x,y,p", [[0.5, 0.5, 0.9], [0.5, 0.5, 0.2]])).rows()
    assert [row["u"] for row in rows] == pytest.approx([15 / 8 * 0.95, 15 / 8 * 0.6], abs=1e-4)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["deep", "points.csv"], "row 2 (line 3): [2.0, 0.5] is outside"),
        (["deep", "points.csv", "-o", "out.npz"], "row 2"),
        (["deep", "--grid", "3", "--mode", "2"], "no eigenproblem"),
        (["deep", "--grid", "3", "--set", "p=1"], "no such parameter"),
        (["deep", "--grid", "3", "-o", "out.xlsx"], ".csv, .npz or .vtu"),
        (["deep"], "either"),
        (["family", "--grid", "3"], "p has no value"),
        (["family", "--grid", "3", "--set", "p=2"], "outside the trained range"),
        (["modes", "--grid", "3", "--mode", "3"], "from 1 to 2"),
        (["", "--grid", "3"], "not a run folder"),
    ],
)
def test_predict_refuses_before_it_writes(tfi, words, said):
    write_table("points.csv", "x,y", [[0.5, 0.5], [2, 0.5]])
    reply = tfi("predict", RUNS / words[0], *words[1:], status=2)
    assert said in reply.err and reply.out == "" and [path.name for path in Path().iterdir()] == ["points.csv"]


def test_predict_outside_as_nan_and_modes(tfi):
    points = write_table("points.csv", "x,y", [[0.5, 0], [3, 0.5]])
    inner, outer = tfi("predict", RUNS / "modes", points, "--outside", "nan", "--mode", 2).rows()
    assert abs(inner["u"]) == pytest.approx(2, abs=1e-4) and np.isnan(outer["u"])
