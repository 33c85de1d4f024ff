from pathlib import Path

import numpy as np
import pytest
import yaml
from catalogue import SQUARE, plan, problem, write_table

from tfi_cli import solve
from tfi_cli.config.documents import read_yaml

PLATE = """# Tôle d'essai
geometry:
  vertices: [[0, 0], [2, 0], [0, 1]]
boundary:
  edges: [0, "x*y", 0]
pde:
  equation: -lap(u) = 1
"""


def composed(tfi, *words):
    return yaml.safe_load(tfi("run", *words, "--cfg", "job").out)


def given(section):
    return {key: value for key, value in section.items() if value is not None}


@pytest.mark.parametrize(
    ("name", "text", "encoding"),
    [
        ("plate.yaml", PLATE, "utf-8"),
        ("plate.yaml", PLATE, "utf-8-sig"),
        ("plate.yaml", PLATE, "utf-16"),
        ("plate.yaml", PLATE.replace("\n", "\r\n"), "cp1252"),
        ("plate.yaml", f"```yaml plate.yaml\n{PLATE}```\n", "utf-8"),
        ("plate.yml", "---\n" + PLATE, "utf-8"),
        ("plate.yaml", "# @package _global_\ndefaults:\n  - _self_\n" + PLATE, "utf-8-sig"),
        ("plate.yaml", "defaults:\n  - override /boundary: zero\n  - override /geometry: regular\n" + PLATE, "utf-8"),
        ("Tôle (v2) [new], l'été/my plate.yaml", PLATE, "utf-8"),
        ("laplace_square.yaml", PLATE, "utf-8"),
    ],
)
def test_every_form_of_a_file_gives_its_own_problem(tfi, name, text, encoding):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(text.encode(encoding))
    config = composed(tfi, f"experiment={name}")
    assert {key: given(config[key]) for key in ("geometry", "boundary", "pde")} == yaml.safe_load(PLATE)
    assert config["network"]["_target_"].endswith("Wide") and config["trial"]["corners"] and config["exact"] is None


@pytest.mark.parametrize(
    "vertices",
    [
        "[[-.5, 0], [1/2, 0], [0, sqrt(3)/2]]",
        "[(-.5, 0), (1/2, 0), (0, sqrt(3)/2)]",
        "(-0.5, 0), (5e-1, 0), (atan2(0, 1), sin(pi/3))",
        "\n  - (-.5, 0)\n  - .5, 0\n  - [min(0, 1), sqrt(3)/2]\n  - [-.5, 0]",
    ],
)
def test_vertices_as_people_type_them(vertices, tmp_path):
    (path := tmp_path / "p.yaml").write_text(PLATE.replace("[[0, 0], [2, 0], [0, 1]]", vertices))
    assert plan(read_yaml(path, "")).problem.polygon.vertices == pytest.approx(
        np.array([[-0.5, 0], [0.5, 0], [0, 0.75**0.5]])
    )


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (PLATE + "pde: {equation: lap(u) = 0}\n", "line 8: the key pde appears twice"),
        (PLATE.replace("vertices", "vertexes"), "geometry.vertexes is not a key. Did you mean vertices?"),
        (PLATE.replace("  equation", "\tequation"), "line 7"),
        (PLATE + "seed: !!python/object/apply:os.getpid []\n", "line 8"),
        (PLATE + "a: &a [*a]\n", "not readable"),
        (PLATE + "seed:\n", "seed is empty"),
        (PLATE + "tolerance: 'nan'\n", "It must be a number"),
        (PLATE + "network: wdie\n", "Did you mean wide?"),
        (PLATE + "defaults: [p]\n", "includes itself"),
        ("- 1\n", "must be one mapping"),
    ],
)
def test_faulty_files(tfi, text, said):
    Path("p.yaml").write_text(text)
    (line,) = tfi("run", "experiment=p.yaml", status=2).err.splitlines()
    assert said in line


@pytest.mark.parametrize(
    ("word", "section", "expected"),
    [
        ("pde.equation=-lap(u) = sin(pi*x) + max(x, y^2)", "pde", {"equation": "-lap(u) = sin(pi*x) + max(x, y^2)"}),
        ("pde.equation='lap(u) = 1'", "pde", {"equation": "lap(u) = 1"}),
        ("boundary.value=x*(1-x)", "boundary", {"value": "x*(1-x)"}),
        ("boundary.edges=[0, atan2(y,x), u_n = 0, 1e-3]", "boundary", {"edges": [0, "atan2(y,x)", "u_n = 0", 1e-3]}),
        ("boundary.edges.1=y*(1-y)", "boundary", {"edges": [0, "y*(1-y)", "sin(pi*x)", 0]}),
        ("geometry.regular.sides=7", "geometry", {"regular": {"sides": 7}}),
        ("geometry=triangle", "geometry", {"vertices": [[0, 0], [1, 0], [0, 1]]}),
        ("constants={k: 1/2, h: 3}", "constants", {"k": "1/2", "h": 3}),
        ("+constants.k=3", "constants", {"k": 3}),
        ("sampler=sobol", "sampler", {"_target_": "tfi_cli.geometry.samplers.Sobol", "points": 100, "delta": 1e-4}),
        ("preset=precise", "sampler", {"_target_": "tfi_cli.geometry.samplers.CornerGauss"}),
        ("network._target_=mine.Net", "network", {"_target_": "mine.Net"}),
    ],
)
def test_overrides_need_only_the_shells_quotes_and_replace_their_alternatives(tfi, word, section, expected):
    assert given(composed(tfi, "experiment=laplace_square", word)[section]) == expected


@pytest.mark.parametrize(
    ("word", "network"),
    [
        ("seed=1", "Wide"),
        ("optimizer.max_seconds=5", "Wide"),
        ("network.width=5", "MLP"),
        ("sampler=sobol", "MLP"),
        ("trial=adf", "MLP"),
    ],
)
def test_a_problem_gets_precise_unless_it_asks_for_something_else(tfi, word, network):
    assert composed(tfi, "experiment=torsion_pentagon", word)["network"]["_target_"].endswith(network)


def test_numbers_may_be_text_as_environment_variables_are(monkeypatch):
    monkeypatch.setenv("SEED", "7")
    settings = plan(problem(seed="${oc.env:SEED}", tolerance="1e-6", plots="false")).settings
    assert (settings.seed, settings.tolerance, settings.plots) == (7, 1e-6, False)


def test_a_config_dir_takes_precedence_and_flags_stand_anywhere(tfi):
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/laplace_square.yaml").write_text(PLATE, encoding="utf-8-sig")
    reply = tfi("--cfg", "job", "run", "seed=4", "--config-dir", "mine", "experiment=laplace_square")
    assert yaml.safe_load(reply.out)["boundary"]["edges"] == [0, "x*y", 0]


def test_straight_vertices_merge_and_edges_keep_the_users_numbers():
    merged = plan(
        problem([[0.5, 0], [1, 0], [1, 1], [0.3, 1], [0, 1], [0, 0]], [1, 2, 3, "u = 3", 4, "2*u = 2"])
    ).problem
    assert merged.labels == (2, 3, 5, 6)
    assert [condition.formula for condition in merged.conditions] == [2, 3, 4, 1]


def test_tables_for_vertices_and_edges_are_relative_to_the_file(tmp_path):
    x = np.random.default_rng(0).permutation(np.linspace(0, 1, 41))
    write_table(tmp_path / "outline.csv", "x,y", SQUARE)
    write_table(tmp_path / "top.csv", "x,y,u", np.c_[x, x**0, np.sin(np.pi * x)])
    text = "geometry: {file: outline.csv}\nboundary: {edges: [0, 0, {file: top.csv}, 0]}\npde: {equation: lap(u) = 0}"
    (tmp_path / "p.yaml").write_text(text)
    assert solve(tmp_path / "p.yaml", tolerance=1e-6)([[0.5, 0.5]]) == pytest.approx(
        [np.sinh(np.pi / 2) / np.sinh(np.pi)], abs=1e-8
    )


def test_one_file_of_samples_may_serve_all_edges(tmp_path):
    x, y = np.array([(x, y) for x in np.linspace(0, 1, 5) for y in np.linspace(0, 1, 5) if {x, y} & {0, 1}]).T
    boundary = {"value": {"file": write_table(tmp_path / "rim.csv", "x,y,u", np.c_[x, y, x * x - y * y])}}
    assert solve(problem(equation="lap(u) = 0") | {"boundary": boundary})([[0.7, 0.2]]) == pytest.approx(
        [0.45], abs=1e-10
    )


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ([[0, 0, 0], [0.5, 0.1, 0], [1, 0, 0]], "row 2 (line 3): [0.5, 0.1] is not on the edge"),
        ([[0, 0, 0], [0.5, 0, 0]], "do not reach both ends"),
        ([[0, 0, 0], [1, 0, 0], [1, 0, 2]], "already has the value 0"),
    ],
)
def test_faulty_samples(tfi, rows, said):
    write_table("e.csv", "x,y,u", rows)
    assert said in tfi("run", "boundary.edges=[{file: e.csv}, 0, 0, 0]", status=2).err


def test_doubtful_input_gets_warnings(tfi):
    write_table("e.csv", "x,y,u", [[i / 10, 0, 20 if i < 5 else 100] for i in range(11)])
    words = ["boundary.edges=[{file: e.csv}, 100, 20, 20]", "constants.spare=1", "tolerance=0.5", "plots=false"]
    said = tfi("run", *words).err
    assert "constants.spare appears in no formula" in said and "edge 1 the spline overshoots" in said
