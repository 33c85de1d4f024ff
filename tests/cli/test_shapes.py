from pathlib import Path

import meshio
import numpy as np
import pytest
import yaml
from catalogue import TESTS, problem, write_table
from matplotlib import colormaps
from matplotlib.image import imread

NOTCHED = [[0, 0], [1, 0], [1, 1], [0.56, 1], [0.56, 0.42], [0.55, 0.42], [0.55, 1], [0, 1]]


def test_grids_and_meshes_leave_out_a_narrow_notch(tfi):
    Path("p.yaml").write_text(yaml.safe_dump(problem(NOTCHED, "x + 2*y", "lap(u) = 0")))
    tfi("run", "experiment=p.yaml", "output_dir=run", "tolerance=1e-6", "plots=false")
    x, y, u = np.array([[row[key] for key in "xyu"] for row in tfi("predict", "run", "--grid", 10).rows()]).T
    assert len(u) == 100 - 6 and not ((x > 0.55) & (x < 0.56) & (y > 0.42)).any()  # the column x = 5/9 is in it
    assert u == pytest.approx(x + 2 * y, abs=3e-6)
    assert "outside" in tfi("predict", "run", write_table("p.csv", "x,y", [[0.555, 0.8]]), status=2).err

    tfi("predict", "run", "--grid", 11, "-o", "u.vtu")  # no point is in the notch, but six squares lie across it
    mesh = meshio.read("u.vtu")
    x, y, _ = mesh.points[mesh.cells_dict["quad"]].mean(axis=1).T
    assert (len(mesh.points), len(x)) == (121, 100 - 6) and not ((np.abs(x - 0.55) < 0.01) & (y > 0.4)).any()
    assert mesh.point_data["u"] == pytest.approx(mesh.points @ [1, 2, 0], abs=3e-6)


def test_show_lists_the_edges_of_a_hole(tfi):
    out = tfi("show", f"experiment={TESTS / 'cases/square_coax.yaml'}", "output_dir=shown").out
    assert "edge 1, from (-2, -2): u = 0" in out and "edge 3 of core, from (1, 1): u = 1" in out
    assert imread("shown/points.png").std() > 0


def test_show_lists_names_and_regions_and_colours_each_region(tfi):
    out = tfi("show", f"experiment={TESTS / 'cases/thermal_bridge.yaml'}", "output_dir=shown").out
    assert all(text in out for text in ["edge 1 (inside)", "edge 3 (outside)", "region wood: k = 0.12"])
    pixels = imread("shown/points.png")
    counts = [(np.abs(pixels - colormaps["Pastel1"](i)).max(axis=2) < 0.004).sum() for i in range(4)]
    assert counts[0] > 3 * counts[1] and min(counts[:3]) > 100 and counts[3] == 0  # concrete, wood, aluminium, none


def test_a_run_keeps_its_drawing_and_names_its_units(tfi):
    Path("part.dxf").write_bytes((TESTS / "cases/lug.dxf").read_bytes())
    words = ["geometry.file=part.dxf", "boundary={value: x}", "pde=laplace", "tolerance=1e-3", "plots=false"]
    assert "nothing is converted" in tfi("run", *words, "output_dir=run").out
    Path("part.dxf").unlink()
    assert [row["u"] - row["x"] for row in tfi("predict", "run", "--grid", 6).rows()][:5] == pytest.approx(
        [0] * 5, abs=1e-8
    )
