"""What users of Hydra type without thinking."""

from pathlib import Path

import pytest
import yaml

from tfi_cli.cli.completion import candidates
from tfi_cli.config.compose import Composer
from tfi_cli.config.overrides import for_hydra


@pytest.mark.parametrize(
    ("word", "expected"),
    [
        ("experiment=glob(laplace_sq*)", ["laplace_square", "laplace_square_adf"]),
        ("network=glob(*,exclude=wide)", ["mlp", "siren"]),
    ],
)
def test_glob_finds_the_options(word, expected):
    (override,) = Composer().parse([for_hydra(word, sweep=True)])
    assert list(override.sweep_string_iterator()) == expected


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["-m", "experiment=glob(nothing*)"], "matches nothing"),
        (["experiment=glob(laplace*)"], "Add -m"),
        (["seed=range(3)"], "Add -m"),
        (["-cn", "nafems_t4", "experiment=laplace_square"], "second experiment"),
        (["-cn", "nafems_t5"], "Did you mean nafems_t4?"),
        (["experiment=laplace_square", "boundary.edges.4=1"], "edge 4 is boundary.edges.3"),
        (["-m", "experiment=laplace_square", "boundary.edges.4=1,2"], "edge 4 is boundary.edges.3"),
        (["geometry.vertices.4.0=1"], "vertex 4 is geometry.vertices.3"),
        (["geometry.vertices.1.2=1"], "geometry.vertices.1 has only 2"),
        (["boundary.edges.1=30"], "has no list boundary.edges"),
        (["boundary.edges.-1=30"], "cannot be negative"),
        (["-sc", "install=csh"], "bash, zsh or fish"),
    ],
)
def test_refusals(tfi, words, said):
    (line,) = tfi("run", *words, status=2).err.splitlines()
    assert said in line and not list(Path().iterdir())


@pytest.mark.parametrize("key", ["boundary.edges.2", "boundary.edges[2]"])
def test_an_index_counts_edges_and_the_note_says_which(tfi, key):
    Path("p.yaml").write_text("geometry: square\npde: laplace\nboundary: {edges: [0, max(x, y), 0, 0]}")
    reply = tfi("run", "-cn", "p", f"{key}=30", "--cfg", "job")
    assert yaml.safe_load(reply.out)["boundary"]["edges"] == [0, "max(x, y)", 30, 0]
    assert "it changes edge 3" in reply.err


def test_hydra_help(tfi):
    assert "parallel" in tfi("--hydra-help").out.partition("hydra/launcher:")[2]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("tfi re", ["report", "resume"]),
        ("tfi run exp", ["experiment="]),
        ("tfi run experiment=laplace_sq", ["experiment=laplace_square", "experiment=laplace_square_adf"]),
        ("tfi run experiment=plate.", ["experiment=plate.yaml"]),
        ("tfi run experiment=laplace_square optimizer.adam.l", ["optimizer.adam.lr="]),
        ("tfi run -m seed=0,1 geometry.r", ["geometry.rectangle=", "geometry.regions=", "geometry.regular."]),
        ("tfi run experiment=nothing tol", ["tolerance="]),
        ("tfi run --cfg ", ["all", "hydra", "job"]),
        ("tfi predict --gr", ["--grid"]),
        ("tfi predict p", ["plate.yaml"]),
        ("tfi run pde.equation='lap", []),
    ],
)
def test_completion(tfi, line, expected):
    Path("plate.yaml").touch()
    assert candidates(line) == expected


def test_the_shell_gets_its_script_and_its_words(tfi, monkeypatch):
    assert "-sc query=bash" in tfi("-sc", "install=bash").out
    monkeypatch.setenv("COMP_LINE", "tfi run preset=p")
    assert tfi("-sc", "query=bash").out.split() == ["preset=paper", "preset=precise"]
