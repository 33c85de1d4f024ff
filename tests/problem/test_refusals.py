import numpy as np
import pytest
from catalogue import PENTAGON, SQUARE, TESTS, plan, problem, write_table

from tfi_cli import InputError, solve

CIRCLE = np.stack([np.cos(np.arange(65) * 2 * np.pi / 65), np.sin(np.arange(65) * 2 * np.pi / 65)], axis=1)
RITZ = {"preset": "paper", "sampler": "quadrature", "pde": {"loss": "ritz"}}
DEEP = {"preset": "paper"}
OBSERVED = {"file": str(TESTS / "cases/source_amplitude.csv")}
MODES = "-lap(u) = eigenvalue*u"
REFUSED = {
    "2 vertices": problem([[0, 0], [1, 0]]),
    "edge from vertex 2 crosses the edge from vertex 4": problem([[0, 0], [1, 0], [0, 1], [1, 1]]),
    "crosses itself": problem(CIRCLE[::26][[0, 1, 2]].tolist() + CIRCLE[[13, 39]].tolist()),
    "vertex 3 .* repeats vertex 2": problem([[0, 0], [1, 0], [1, 0], [0, 1]]),
    "degenerate.*vertex": problem([[0, 0], [1, 1], [2, 2]]),
    "degenerate: over": problem([[0, 0], [1, 0], [0.5, 1e-8]]),
    "too far from the origin": problem(np.array(SQUARE) + 1e14),
    "jump from 0 to 1 at vertex 2": problem([[0, 0], [0.5, 0], [1, 0], [0, 1]], [0, 1, 0, 0]) | DEEP,
    "At p = 0: .*only as a convex polygon": problem(
        [[0, 0], [1, 0], ["0.3 + p", 0.5], [0, 1]], parameters={"p": [0, 1]}
    )
    | DEEP,
    r"log\(x\) is not finite at .* edge 1": problem(boundary="log(x)"),
    "edge 1 is discontinuous or not finite near .0.333": problem(boundary=["x*(1 - x)/(3*x - 1)", 0, 0, 0]),
    "edge 1 is discontinuous": problem(boundary="where(x < 0.3, 0, 1)") | DEEP,
    "edge 2 is discontinuous": problem(boundary="where(y >= 1, 1, 0)") | DEEP,
    r"edge 3 has a kink near \(0.3": problem(boundary=[0, 0, "min(7*x, 3 - 3*x)", 0]) | DEEP,
    "1/x is not finite": problem(equation="-lap(u) = 1/x"),
    r"not finite near \(0.333": problem(equation="-lap(u) = 1/(3*x - 1)"),
    r"not finite near \(0.31, 0.47": problem(equation="-lap(u) = 1/((x - 0.31)^2 + (y - 0.47)^2)"),
    r"sqrt\(x - 0.5\) is not finite": problem(equation="-sqrt(x - 0.5)*lap(u) = 1"),
    "exact: .* is not finite": problem(exact="sqrt(0.5 - y)"),
    "under div is discontinuous near .0.4": problem(equation="div((2 + tanh(1e7*(x - 0.4)))*grad(u)) = 1") | DEEP,
    "under div is discontinuous near .0.5": problem(equation="lap(u) = lap(abs(x - 0.5))") | DEEP,
    "under grad or lap is discontinuous near .0.5": problem(equation="lap(u) = lap(sign(x - 0.5))"),
    "discontinuous near u = 0.5": problem(equation="div(where(u < 0.5, 1, 10)*grad(u)) = 0"),
    "discontinuous near u = 273": problem(equation="div((3 + sign(u - 273.15))*grad(u)) = 0"),
    "At p = 0.5: .*only as a convex polygon": problem(
        [[0, 0], [1, 0], [1, 1], [0.5, "1 + (p - 0.5)^2"], [0, 1]], parameters={"p": [0, 1]}
    )
    | DEEP,
    "max_megabytes: 8000 is too little": problem(network={"units": 20_000}),
    "an energy takes all points": problem()
    | RITZ
    | {"pde": {"energy": "u_x^2 + u_y^2 - u"}, "optimizer": {"adam": {"batch_size": 9}}},
    "optimizer.lbfgs.history: 400 for": problem(network={"width": 1024, "depth": 3}),
    "constants.K appears in no formula. Did you mean k": problem(equation="-k*lap(u) = 1", constants={"k": 1, "K": 2}),
    "as in u_n = 0": problem(boundary=[0, "du/dn = 0", 0, 0]),
    "does not contain u": problem(equation="x = 1"),
    "unknowns.k appears nowhere": problem(unknowns={"k": 1}),
    "parameters.p appears nowhere": problem(parameters={"p": [0, 1]}),
    "multiplying k and f by any one number": problem(equation="-k*lap(u) = f", unknowns={"k": 1, "f": 1}),
    "unknowns.c sets where a formula jumps": problem(equation="-lap(u) = where(u < c, 1, 2)", unknowns={"c": 0.5}),
    "unknowns.r sets where a formula jumps": problem(
        equation="-lap(u) = where((x - 0.5)^2 + (y - 0.5)^2 < r^2, 1/r^2, 0)", unknowns={"r": 0.2}
    ),
    "pde.energy: .* does not contain any derivative": problem(equation=None, pde={"energy": "u^2 - u"}),
    "is not convex in the gradient": problem() | RITZ | {"pde": {"energy": "u - (u_x^2 + u_y^2)/2"}},
    r"u_x\*u_y is not convex": problem() | RITZ | {"pde": {"energy": "u_x*u_y - u"}},
    "eigenvalue of its operator is -10.3": problem()
    | RITZ
    | {"pde": {"equation": "lap(u) + 30*u = 1", "loss": "ritz"}},
    "eigenvalue of its operator is -2.53": problem(boundary=["u_n = 0", "u_n = 1", "u_n = 0", 1])
    | RITZ
    | {"pde": {"energy": "(u_x^2 + u_y^2 - 5*u^2)/2"}},
    "add preset=paper sampler=quadrature": problem(pde={"loss": "ritz"}),
    "nothing determines k": problem(equation="-lap(u) = k", unknowns={"k": 1}),
    "edge 1 holds the unknown k": problem(boundary="k", unknowns={"k": 1}, data=OBSERVED) | DEEP,
    "constants.x: that name is taken": problem(constants={"x": 1}),
    "k is also in constants": problem(constants={"k": 1}, unknowns={"k": 1}),
    "only up to a constant": problem(boundary="u_n = 0"),
    "does not give one value of u": problem(boundary="u^2 = 1"),
    "has none: it has a drift term": problem(equation="-lap(u) + u_x = 1")
    | RITZ
    | {"pde": {"equation": "-lap(u) + u_x = 1", "loss": "ritz"}},
    "has none: it is not linear": problem() | RITZ | {"pde": {"equation": "-lap(u) = exp(u)", "loss": "ritz"}},
    "weights of a quadrature rule": problem(pde={"loss": "ritz"}, preset="paper"),
    "cannot have the source": problem(equation=MODES + " + 1"),
    "edge 2 is not homogeneous": problem(boundary=[0, "u_n = 1", 0, 0], equation=MODES),
    "is not positive": problem(equation="lap(u) = eigenvalue*u"),
    "pde.modes: 3 needs an eigenproblem": problem(pde={"modes": 3}),
    "only the first mode": problem(equation=MODES, pde={"modes": 2}, preset="paper"),
    "coons needs a rectangle": problem(PENTAGON, trial="coons"),
    "mapped_grid needs 4 vertices": problem(PENTAGON, sampler="mapped_grid"),
    "work only together": problem(network="wide", optimizer="adam_lbfgs"),
    "needs float64": problem(dtype="float32"),
    "viscosity 0.1 is for first-order": problem(optimizer={"adam": {"viscosity": 0.1}}),
    "device: cuda:63 is not available": problem(device="cuda:63"),
    "device: 'gpu' is not allowed": problem(device="gpu"),
    r"sampler.points: 1000000000 is not allowed.*2,000,000": problem(sampler={"points": 10**9}),
    "may need .* GB": problem(
        CIRCLE[:-1], "p", parameters={"p": [0, 1]}, parameter_samples=1000, preset="paper", sampler={"points": 10**6}
    ),
    "network.widht is not a key of MLP. Did you mean width": problem(network={"widht": 3}),
    "optimizer.adm is not a phase. Did you mean adam": problem(optimizer={"adm": {"epochs": 3}}),
    "optimizer.adam.epochs: 2.5 is not allowed. It must be a whole number": problem(
        optimizer={"adam": {"epochs": 2.5}}
    ),
    "boundary is missing": {key: value for key, value in problem().items() if key != "boundary"},
    "boundary has both": problem() | {"boundary": {"value": 0, "edges": [0, 0, 0, 0]}},
    "reference.method: fem needs": problem(equation="lap(u) = u^2", reference={"method": "fem"}),
}


@pytest.mark.parametrize("said", REFUSED)
def test_refused_and_nothing_is_left_behind(said, tmp_path):
    with pytest.raises(InputError, match=said):
        solve(REFUSED[said], output_dir=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    "config",
    [
        problem(equation="-lap(u) = where(x < 0.5, 1, 0)"),
        problem(equation="div((1 + abs(x - 0.5))*grad(u)) = 1"),
        problem(equation="div((2 + tanh((x - 0.5)/0.01))*grad(u)) = exp(-1e4*((x - 0.5)^2 + y^2))"),
        problem(equation="div(where(u < 2, 1, u - 1)*grad(u)) = 1"),
        problem(equation="-lap(u) = 1/sqrt(x^2 + y^2)"),
        problem() | RITZ | {"pde": {"equation": "lap(u) + 19*u = 1", "loss": "ritz"}},
        problem() | RITZ | {"pde": {"energy": "(u_x^2 + u_y^2 - 1)^2 + u^2"}},
        problem(boundary="sin(200*x) + abs(y)"),
        problem(PENTAGON, "exact", "norm(grad(u)) = 1", exact="min(y, 1 - x, x)"),
        problem(np.array(PENTAGON) * 1e-3 + [1e3, -50], "sin(1e3*x)", "div((2 + sin(1e3*x))*grad(u)) = 0"),
    ],
)
def test_awkward_but_sound_problems_are_let_through(config):
    assert plan(config).problem.equation.free_symbols


def test_a_starting_value_cannot_hide_a_jump_from_a_deep_network(tmp_path):
    data = {"file": write_table(tmp_path / "d.csv", "x,y,u", [[0.5, 0.5, 1]])}
    with pytest.raises(InputError, match="discontinuous"):
        plan(problem(equation="-div(where(x < 0.5, 1, k)*grad(u)) = 1", unknowns={"k": 1}, data=data) | DEEP)


def test_an_unknown_may_move_a_kink(tmp_path):
    data = {"file": write_table(tmp_path / "d.csv", "x,y,u", [[0.5, 0.5, 1]])}
    config = problem(equation="-lap(u) = where(x < c, (x - c)/c, 0) + sign(y - 0.3)", unknowns={"c": 0.4}, data=data)
    assert plan(config).problem.unknowns == {"c": 0.4}


def test_an_observation_outside_is_named_by_row(tmp_path):
    data = {"file": write_table(tmp_path / "d.csv", "x,y,u", [[0.5, 0.5, 1], [1.5, 0.5, 1]])}
    with pytest.raises(InputError, match=r"d.csv, row 2 \(line 3\): \[1.5, 0.5\] is outside"):
        plan(problem(equation="-lap(u) = k", unknowns={"k": 1}, data=data))
