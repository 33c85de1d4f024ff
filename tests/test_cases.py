"""Problems with outside answers; expected.json names the source of each."""

import json

import numpy as np
import pytest
from catalogue import TESTS, write_table

CASES = json.loads((TESTS / "cases/expected.json").read_text())


@pytest.mark.parametrize("name", CASES)
def test_case(tfi, name):
    case = CASES[name]
    settings = ["output_dir=run", "plots=false", *case.get("settings", [])]
    reply = tfi("run", f"experiment={TESTS / 'cases' / name}.yaml", *settings, status=None)
    assert reply.status in np.atleast_1d(case.get("exit", 0)), reply.err + reply.out
    if "exit" in case:
        assert [word for word in case["mentions"] if word not in (reply.out + reply.err).lower()] == []
        return
    result, tolerance = reply.result(), case["tolerance"]
    assert result["status"] == "converged"
    assert result["unknowns"] == pytest.approx(case.get("unknowns", {}), rel=tolerance, abs=0)
    for unknown, expected in case.get("uncertainties", {}).items():
        assert result["uncertainties"][unknown] == pytest.approx(expected, rel=tolerance)
    assert result["eigenvalues"] == pytest.approx(case.get("eigenvalues", []), rel=tolerance)
    for metric, expected in case.get("metrics", {}).items():
        assert result["metrics"][metric] == pytest.approx(expected, rel=tolerance, abs=0)
    for output, expected in case.get("outputs", {}).items():
        assert result["outputs"][output] == pytest.approx(expected, rel=tolerance, abs=0)
        assert abs(result["outputs"][output] - expected) <= result["output_errors"][output] + tolerance * expected / 100
    if points := case.get("points"):
        rows = tfi("predict", "run", write_table("points.csv", "x,y", [[p["x"], p["y"]] for p in points])).rows()
        for point, row in zip(points, rows, strict=True):
            assert {key: row[key] for key in point} == pytest.approx(point, rel=0, abs=tolerance)
            assert abs(row["u"] - point["u"]) <= result["metrics"]["error_estimate"] + tolerance / 10
