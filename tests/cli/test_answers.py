"""Outputs and lines in a run's files, and in a sweep."""

import csv
from pathlib import Path

import numpy as np
import pytest

SLAB = """
constants: {metal: 4, k: 1}
geometry:
  rectangle: [[0, 0], [2, 1]]
  names: {cold: [2]}
  regions: {plate: {rectangle: [[1, 0], [2, 1]], constants: {k: metal}}}
boundary: {edges: [u_n = 0, 0, u_n = 0, 1]}
pde: {equation: div(k*grad(u)) = 0}
outputs:
  loss: integral(-k*u_n, cold)
  pole: maximum(1/(x^2 + y^2), boundary)
lines: {cut: [[-1, 0.5], [3, 0.5]]}
plots: false
"""


def test_a_run_writes_its_outputs_and_lines(tfi):
    Path("slab.yaml").write_text(SLAB)
    reply = tfi("run", "experiment=slab.yaml", "output_dir=run")
    assert reply.result()["outputs"] == {"loss": pytest.approx(0.8, abs=1e-10), "pole": None}
    assert "is infinite at (0, 0)" in reply.out and "flow out of cold" in reply.out and "pole" in reply.err
    assert b"outputs/loss" in next(Path("run/tensorboard").iterdir()).read_bytes()

    distance, x, _, u, u_x, _ = np.loadtxt("run/lines/cut.csv", delimiter=",", skiprows=1).T
    assert distance == pytest.approx(x + 1) and x[[0, -1]] == pytest.approx([0, 2])
    assert u == pytest.approx(np.interp(x, [0, 1, 2], [1, 0.2, 0]), abs=1e-9)
    assert u_x[np.isclose(x, 1)] == pytest.approx([-0.8, -0.2])

    (row,) = tfi("predict", "run", "--output", "maximum(u - (y - 0.3)^2, plate)/loss").rows()
    assert row == pytest.approx({"value": 0.25, "error": 0, "x": 1, "y": 0.3}, abs=1e-6)
    assert "--grid" in tfi("predict", "run", "-o", "u.csv", status=2).err
    tfi("run", "experiment=slab.yaml", "output_dir=run", "overwrite=true", "lines.cut=null", "outputs.pole=null")
    assert not Path("run/lines/cut.csv").exists()


def test_a_sweep_has_a_column_and_a_plot_for_each_output(tfi):
    Path("slab.yaml").write_text(SLAB)
    reply = tfi("run", "-m", "experiment=slab.yaml", "constants.metal=1,3", "output_dir=sweep")
    assert "outputs.loss" in reply.out and "not finite" in reply.out
    rows = list(csv.DictReader(Path("sweep/report.csv").read_text().splitlines()))
    assert [float(row["outputs.loss"]) for row in rows] == pytest.approx([0.5, 0.75])
    tfi("report", "sweep")
    assert "The outputs against constants.metal" in Path("sweep/report.html").read_text()
