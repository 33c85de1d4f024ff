from pathlib import Path

import pytest

from tfi_cli.config.units import differing_units


@pytest.mark.parametrize(
    ("outline", "data", "said"),
    [
        ("x [m],y [mm]", "x,y,u", "x of v.csv is in m, and y of v.csv is in mm"),
        ("x,y\nm,cm", "x,y,u", "y of v.csv is in cm"),
        ("X (m),Y (m)", "x(mm),y(mm),u(K)", "x of v.csv is in m, and x of d.csv is in mm"),
        ("x,y,u [K]", "x,y,u [°C]", "u of v.csv is in K, and u of d.csv is in °C"),
        ("x [m],y [Metres],u [degC]", "x [m],y,u (°C)", None),
        ("x (east),y (north),max [mm]", "x [m],y [m],u [mm]", None),
    ],
)
def test_units_that_differ(tfi, outline, data, said):
    Path("v.csv").write_text(f"{outline}\n0,0\n", encoding="utf-8")
    Path("d.csv").write_text(f"{data}\n0,0,0\n", encoding="utf-8")
    warnings = list(differing_units({"geometry": {"file": "v.csv"}, "data": {"file": "d.csv"}}))
    assert [said in warning for warning in warnings] == ([True] if said else [])


def test_runs_and_predictions_warn(tfi):
    Path("v.csv").write_text("x [m],y [cm]\n0,0\n1,0\n0,1\n")
    words = ["geometry.file=v.csv", "network.units=30", "network.radius=5", "tolerance=0.1", "plots=false"]
    assert "y of v.csv is in cm" in tfi("run", *words, "output_dir=run").result()["warnings"][0]
    Path("p.csv").write_text("x [mm],y [mm]\n0.1,0.1\n")
    assert "x of p.csv is in mm, and x of v.csv is in m" in tfi("predict", "run", "p.csv").err
