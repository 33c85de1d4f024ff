import pickle
from pathlib import Path

import pytest
from catalogue import plan, problem, write_table

from tfi_cli import InputError


def mistakes(config):
    with pytest.raises(InputError) as caught:
        plan(config)
    return caught.value.args


def test_a_file_gets_all_of_its_mistakes_at_once(tfi):
    write_table("d.csv", "x,y", [[0.5, 0.5]])
    Path("p.yaml").write_text("""
geometry: {vertexes: [[0, 0], [1, 0], [0, 1], [1, 1]]}
boundary: {edges: [0, sine(x), insulated]}
pde: {equation: -laplacian(u) = k}
constants: {k: 1/0}
data: {file: d.csv}
tolerence: 1e-6
seed: -1
network: {width: 0, dpeth: 2}
optimizer: {adam: {epochs: 2.5}, lbfgs: {histroy: 3}}
""")
    expected = ["tolerence", "geometry.vertexes", "seed", "constants.k", "crosses itself", "has 3 entries", "edge 2"]
    expected += ["edge 3", "pde.equation", "no column u", "network.dpeth"]
    first, *lines = tfi("run", "experiment=p.yaml", status=2).err.splitlines()
    assert first == "error: 14 mistakes:" and len(lines) == 13, lines
    assert [word for word in expected if sum(word in line for line in lines) != 1] == []
    assert lines[-1] == "  and 2 more." and not Path("runs").exists()


@pytest.mark.parametrize(
    ("config", "key"),
    [
        (problem([[0, 0], ["a", 0], [0, "b"]], "a", constants={"a": "1 +", "b": "2*a"}), "constants.a"),
        (problem(equation="-lap(u) = q", constants={"a": "oops"}, unknowns={"q": "a"}), "constants.a"),
        (problem([[0, 0], ["p", 0], [0, 1]], parameters={"p": [2, 1]}), "parameters.p"),
        (problem(boundary="exact", equation="lap(u) = lap(exact)", exact="sine(x)"), "exact"),
        (problem(equation="-lap(u) = k", constans={"k": 1}), "constans"),
        (problem() | {"geometry": {"regular": {"sides": 2}}}, "geometry.regular.sides"),
        (problem() | {"geometry": {"vertices": [0, 0, 1, 0, 0, 1]}}, "geometry.vertices"),
        (problem([[0, 0], [1, 0]], [0, 0, 0]), "geometry.vertices"),
        ({"boundry" if key == "boundary" else key: value for key, value in problem().items()}, "boundry"),
    ],
)
def test_what_follows_from_a_mistake_is_not_another(config, key):
    (message,) = mistakes(config)
    assert message.startswith(key)


def test_mistakes_survive_the_way_back_from_a_worker():
    assert str(pickle.loads(pickle.dumps(InputError("a.", "b.")))) == "2 mistakes:\n  a.\n  b."


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["constants.k=1", "pde.equation=-k*lap(u) = 1", "k=2"], "Did you mean constants.k?"),
        (["pde.equation=-kappa*lap(u) = 1", "kappa=2"], "Did you mean constants.kappa?"),
        (["k=2"], "write constants.k."),
        (["experiment=inverse_heat", "a0=2"], "Did you mean unknowns.a0"),
        (["optimizer.lr=0.1"], "Did you mean optimizer.adam.lr?"),
        (["experiment=laplace_square", "optimizer.lr=0.1"], "Did you mean optimizer.adam.lr?"),
        (["lr=0.1"], "Did you mean optimizer.adam.lr?"),
        (["optimizer.epochs=5"], "optimizer.adam.epochs or optimizer.lbfgs.epochs?"),
        (["pde.exact=x"], "Did you mean exact, at the top level?"),
        (["modes=3"], "Did you mean pde.modes?"),
        (["pde.equation=-laplacian(u) = 1"], "The Laplacian is lap(u)."),
        (["pde.equation=-\u0394u = 1"], "The Laplacian is lap(u)."),
        (["pde.equation=-\u2207\u00b2u = 1"], "or lap(u)."),
        (["pde.equation=d2u/dx2 = 1"], "u_xx"),
        (["pde.equation=lap(T) = 1"], "is called u, unless fields"),
        (["boundary.edges=[0, Insulated, 0, 0]"], "An insulated edge is u_n = 0"),
        (["boundary.edges=[0, neumann(0), 0, 0]"], "An insulated edge is u_n = 0"),
        (["boundary.edges=[0, dT/dn = 0, 0, 0]"], "outward derivative is u_n"),
        (["boundary.edges=[0, \u2202u/\u2202n = 0, 0, 0]"], "outward derivative is u_n"),
    ],
)
def test_hints_lead_to_our_words(tfi, words, said):
    assert said in tfi("run", *words, status=2).err
