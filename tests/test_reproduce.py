"""The table of the paper's examples."""

import pytest

from benchmarks import publish, reproduce


@pytest.fixture
def page(tmp_path, monkeypatch):
    path = tmp_path / "docs/results.md"
    path.parent.mkdir()
    path.write_text((publish.ROOT / "docs/results.md").read_text())
    monkeypatch.setattr(publish, "ROOT", tmp_path)
    return path


def test_tabulating_one_example_keeps_the_other_rows(tfi, page, tmp_path, monkeypatch):
    before = publish.published("results.md", "paper")
    brief = ["optimizer.adam.epochs=3", "optimizer.lbfgs.epochs=2", "plots=false"]
    tfi("run", "experiment=poisson_quad", *brief, f"output_dir={tmp_path / 'poisson_quad_seed=0'}")
    monkeypatch.setattr("sys.argv", ["reproduce", "poisson_quad", "--folder", str(tmp_path)])
    reproduce.main()
    after = publish.published("results.md", "paper")
    (changed,) = [new for old, new in zip(before, after, strict=True) if old != new]
    cells = dict(zip(reproduce.HEADER, changed, strict=True))
    assert (cells["Example"], cells["Adam + L-BFGS"]) == ("`poisson_quad`", "3 + 2")


def test_an_example_neither_run_nor_published_says_so(tmp_path):
    assert "not run" in reproduce.line(reproduce.Row("poisson_quad", "1e-9"), tmp_path, earlier=[])
