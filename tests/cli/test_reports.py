import csv
from pathlib import Path

import pytest
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser

from tfi_cli.cli.launch.ranges import decimal_places, rounded
from tfi_cli.runs.folder import RunFolder

EIGENVALUES = [19.73920881 * n for n in range(1, 15)]


def run(path, k, seed=0):
    Path(path).mkdir(parents=True)
    folder = RunFolder(Path(path))
    folder.write_config({"name": "plate", "seed": seed, "constants": {"k": k}})
    metrics = {"loss": 1.5e-12 * (seed + 1), "integral": -0.03514425373 * (seed + 1)}
    folder.write_result({"status": "converged", "metrics": metrics, "eigenvalues": EIGENVALUES})


def rows(folder):
    return list(csv.DictReader(Path(folder, "report.csv").read_text().splitlines()))


def test_several_folders_make_one_report_and_keep_their_own(tfi):
    run("a/0", 0.6499999999999999)
    run("b/0", 0.65, seed=1)
    run("b/1", 2)
    Path("a/report.csv").write_text("mine")
    tfi("report", "a", "b", "b/1", "a/report.csv")
    (home,) = Path("reports").iterdir()
    assert [(row["constants.k"], row["runs"], row["loss.max"]) for row in rows(home)] == [
        ("0.65", "2", "3e-12"),
        ("2", "1", "1.5e-12"),
    ]
    assert Path("a/report.csv").read_text() == "mine"
    assert "c holds no runs" in tfi("report", "a", "c", status=2).err


def test_one_seed_gives_each_value_once(tfi):
    run("sweep/0", 0.3)
    run("sweep/1", 0.30000000000000004)
    out = tfi("report", "sweep", "-o", "out").out
    assert list(rows("out")[0])[:5] == ["constants.k", "runs", "status", "loss", "integral"]
    assert [row["constants.k"] for row in rows("out")] == ["0.3", "0.30000000000000004"]
    assert "median" not in out + Path("out/report.html").read_text()


@pytest.mark.parametrize("width", [24, 50, 80])
def test_no_number_is_broken_or_dropped(tfi, monkeypatch, width):
    monkeypatch.setenv("COLUMNS", str(width))
    monkeypatch.setattr("tfi_cli.cli.report.as_html", lambda sweep: "")
    for number, (k, seed) in enumerate([(0.123456789, 0), (0.123456789, 1), (1e-5, 0)]):
        run(f"s/{number}", k, seed)
    *lines, _caption, _csv, _html = tfi("report", "s").out.splitlines()
    assert max(map(len, lines)) <= width
    words = {word.strip("():").removeprefix("constants.k=") for line in lines for word in line.split()}
    assert words >= {"0.123456789", "1e-05", "-0.07028850746", "3.0e-12", *(f"{v:.10g}" for v in EIGENVALUES)}


@pytest.mark.parametrize(
    ("sweep", "values"),
    [
        ("range(0.35,1,0.3)", "0.35 0.65 0.95"),
        ("range(-0.3,0.15,0.1)", "-0.3 -0.2 -0.1 0.0 0.1"),
        ("range(1e-21,3.5e-21,1e-21)", "1e-21 2e-21 3e-21"),
        ("range(1,3)", "1 2"),
        ("0.3,0.30000000000000004", "0.3 0.30000000000000004"),
    ],
)
def test_a_range_gives_the_values_that_were_meant(sweep, values):
    overrides = OverridesParser.create().parse_overrides([f"+k={sweep}"])
    (jobs,) = BasicSweeper.split_arguments(overrides, None)
    assert [rounded(job, decimal_places(overrides)) for job in jobs] == [[f"+k={value}"] for value in values.split()]
