"""What a run in time gives: curves, figures, columns and a series; resuming; and deep networks."""

import json
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import yaml
from PIL import Image

from tfi_cli import load, solve
from tfi_cli.cli.terminal import Display

ROD = {"geometry": {"interval": [0, 1]}, "boundary": {"value": 0}, "pde": {"equation": "u_t = u_xx/pi^2"}}
ROD |= {"exact": "sin(pi*x)*exp(-t)", "initial": "exact", "time": {"end": 1}}
PLATE = ROD | {"geometry": "square", "pde": {"equation": "u_t = lap(u)/2/pi^2"}, "exact": "sin(pi*x)*sin(pi*y)*exp(-t)"}


def written(config):
    Path("p.yaml").write_text(yaml.safe_dump(config))
    return "run", "experiment=p.yaml"


def test_an_interval_has_curves_a_map_and_predictions(tfi):
    reply = tfi(*written(ROD | {"outputs": {"middle": "at(u, 0.5)"}}), "output_dir=run")
    assert reply.result()["outputs"]["middle"] == pytest.approx(np.exp(-1), abs=1e-6)
    t, middle = np.loadtxt("run/outputs.csv", delimiter=",", skiprows=1).T
    assert len(t) > 30 and middle == pytest.approx(np.exp(-t), abs=1e-6)
    assert {"outputs.png", "solution.png", "view.png"} <= {path.name for path in Path("run/figures").iterdir()}
    Path("points.csv").write_text("x,t\n0.25,0.123\n0.5,0\n")
    first, second = tfi("predict", "run", "points.csv").rows()
    assert list(first) == ["x", "t", "u", "u_x"] and second["u"] == 1
    assert first["u"] == pytest.approx(np.exp(-0.123) / 2**0.5, abs=1e-6)
    assert "t" in tfi("predict", "run", "--grid", 3, "--set", "t=1.5", status=2).err
    assert "u_t" in tfi("show", "experiment=p.yaml", "output_dir=shown").out


def test_a_plane_shape_has_an_animation_and_a_series(tfi):
    tfi(*written(PLATE), "output_dir=run", "tolerance=1e-4")
    with Image.open("run/figures/animation.gif") as animation:
        assert animation.n_frames > 10
    tfi("report", "run", "-o", "report")
    assert "image/gif" in Path("report/report.html").read_text()
    tfi("predict", "run", "--grid", 5, "-o", "series.pvd")
    entry = list(ElementTree.parse("series.pvd").iter("DataSet"))[3]
    mesh = meshio.read(entry.get("file"))
    expected = np.sin(np.pi * mesh.points[:, :2]).prod(axis=1) * np.exp(-float(entry.get("timestep")))
    assert mesh.point_data["u"] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("offer", [2, 9])
def test_a_march_resumes_to_the_same_numbers(tfi, monkeypatch, offer):
    words = (
        *written(ROD | {"pde": {"equation": "u_t = u_xx/9 - u^3 + sin(9*t)"}, "exact": None, "initial": 0}),
        "plots=false",
    )
    whole = tfi(*words, "tolerance=1e-4", "output_dir=whole").result("whole")
    offers = iter(range(10**6))
    monkeypatch.setattr(Display, "checkpoint", lambda self, state: next(offers) == offer)
    tfi(*words, "tolerance=1e-4", "output_dir=run", status=130)
    assert tfi("resume", "run").result() | {"seconds": 0} == whole | {"seconds": 0}
    assert Path("run/history.csv").read_text() == Path("whole/history.csv").read_text()


def test_a_blow_up_keeps_what_came_before(tfi):
    config = ROD | {"pde": {"equation": "u_t = u_xx + u^2"}, "boundary": {"value": "u_n = 0"}, "exact": None}
    tfi(*written(config | {"initial": 2}), "tolerance=1e-4", "plots=false", "output_dir=run", status=1)
    assert json.loads(Path("run/result.json").read_text())["time_reached"] == pytest.approx(0.5, abs=0.01)
    assert load("run")([0.3], t=0.25) == pytest.approx([4], rel=1e-3)


@pytest.mark.parametrize(
    ("config", "points"), [(ROD, [0, 0.5]), (PLATE | {"parameter_samples": 8}, [[0, 0.3], [0.5, 0.5]])]
)
def test_a_deep_network_has_exact_initial_and_boundary_values(config, points, tmp_path):
    small = {"network": {"width": 8, "depth": 1}, "sampler": {"points": 100}, "optimizer": {"epochs": 20}}
    solve(config, preset="newton", **small, plots=False, output_dir=tmp_path)
    solution = load(tmp_path)
    assert solution(points, t=0) == pytest.approx([0, 1], abs=1e-14)
    edge, middle = solution(points, t=0.7)
    assert abs(edge) < 1e-14 and middle == pytest.approx(np.exp(-0.7), abs=2e-3)
