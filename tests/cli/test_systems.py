"""What a system's run gives: columns, files and figures; and a deep network for each field."""

import json

import meshio
import numpy as np
import pytest
import torch
from catalogue import plan

from tfi_cli import load, solve
from tfi_cli.cli.main import main


def test_a_run_is_predicted_exported_drawn_and_shown(tmp_path, capsys):
    run, points = tmp_path / "run", tmp_path / "points.csv"
    words = [
        "experiment=kovasznay",
        "lines={middle: [[0, -0.5], [0, 0.5]]}",
        "outputs={spin: 'at(vorticity, 0, 0.25)'}",
    ]
    assert main(["run", *words, f"output_dir={run}"]) == 0
    said, result = capsys.readouterr().out, json.loads((run / "result.json").read_text())
    assert "digits of u, v, p" in said and "error of p" in said and "not judged" in said and "greatest v" in said
    decay = 20 - (400 + 4 * np.pi**2) ** 0.5
    assert abs(result["outputs"]["spin"] - (decay**2 / 2 / np.pi - 2 * np.pi)) <= result["output_errors"]["spin"] < 1e-4
    assert (run / "figures/view.png").exists()
    assert (run / "lines/middle.csv").read_text().startswith("distance,x,y,u,u_x,u_y,v,v_x,v_y,p,p_x,p_y\n")
    points.write_text("x,y\n0,0.25\n")
    assert main(["predict", str(run), str(points)]) == 0
    header, row = capsys.readouterr().out.split()
    found = dict(zip(header.split(","), map(float, row.split(",")), strict=True))
    assert [found["u"], found["v"], found["p_x"]] == pytest.approx([1, decay / 2 / np.pi, -decay], abs=1e-6)
    assert main(["predict", str(run), "--grid", "5", "-o", str(tmp_path / "flow.vtu")]) == 0
    data = meshio.read(tmp_path / "flow.vtu").point_data
    assert (data["velocity"] == np.column_stack([data["u"], data["v"], 0 * data["u"]])).all()
    assert data["vorticity"] == pytest.approx(data["v_x"] - data["u_y"])
    assert main(["show", "experiment=cook", f"output_dir={tmp_path / 'shown'}"]) == 0
    assert "u = 0, v = 0" in capsys.readouterr().out


SMALL = {"preset": "newton", "network": {"width": 8, "depth": 1}, "sampler": {"points": 100}}


def test_each_network_keeps_its_own_edges_and_both_paths_agree():
    built = plan({"experiment": "cook"}, preset="newton", network={"width": 6}, sampler={"points": 50})
    fast, literal = (built.recipe.objective(built.problem, fast) for fast in (True, False))
    fast.resolve_traces()
    assert float(fast()) == pytest.approx(float(literal()), rel=1e-9)
    torch.testing.assert_close(fast.gradient, literal.gradient, rtol=1e-7, atol=1e-9 * float(fast.gradient.abs().max()))
    step = torch.randn(len(fast.weights), dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    curvature, before = step @ fast.gramian() @ step, fast.residuals()
    fast.weights += 1e-7 * step
    assert float(((fast.residuals() - before) / 1e-7).square().sum()) == pytest.approx(float(curvature), rel=1e-4)


def test_deep_networks_solve_a_flow_in_si_units_and_meet_its_constraint(tmp_path):
    exact = {"u": "4e-3*y*(1e-2 - y)/1e-4", "v": 0, "p": "7 - 80e-3*x"}
    config = {"geometry": {"rectangle": [[0, 0], [2e-2, 1e-2]]}, "pde": "stokes", "constants": {"mu": 1e-3}}
    config |= {"exact": exact, "boundary": "exact", "constraints": ["at(p, 0, 0.005) = 7"]}
    solve(config, **SMALL, optimizer={"epochs": 25}, plots=False, output_dir=tmp_path)
    solution = load(tmp_path)
    assert solution.metrics["boundary_error"] < 1e-17
    assert solution([[1e-2, 5e-3]])[0] == pytest.approx([1e-3, 0, 7 - 8e-4], abs=1e-6)
    assert solution.metrics["max_abs_error"] <= solution.metrics["error_estimate"]
