"""The keys of the precise recipe that were released before it had pieces."""

import numpy as np
import pytest
from catalogue import L_SHAPE, SQUARE, plan, problem

from tfi_cli import InputError, solve
from tfi_cli.precise.pieces.patchwork import Patchwork

WAVE = problem(SQUARE, "exact", "lap(u) = lap(exact)", exact="sin(14*x*y)")


def pieces(config, **keys):
    built = plan(config | keys)
    return Patchwork(built.problem, built.recipe).update()


def test_units_are_those_of_each_piece_and_the_pieces_are_still_cut():
    solution = solve(WAVE, network={"units": 100}, tolerance=1e-5)
    bases = solution._model.bases.values()
    assert len(bases) > 1 and {2 * len(basis.waves) for basis in bases} == {100}
    assert solution.status == "converged" and solution.metrics["max_abs_error"] < 1e-5


def test_the_radius_is_the_largest_wavenumber_times_the_diameter():
    (piece,) = pieces(WAVE, network={"radius": 12})
    assert float(piece.basis.waves.norm(dim=1).max()) * 2**0.5 == pytest.approx(12)


def test_with_units_and_radius_nothing_is_refined():
    solution = solve(WAVE, network={"units": 400, "radius": 36})
    assert len(solution._model.bases) == 1
    assert solution.status == "budget_spent" and "size that was set" in solution.reason
    assert solution.metrics["max_abs_error"] <= solution.metrics["error_estimate"]


@pytest.mark.parametrize("count", [600, 2000])
def test_points_are_counted_inside_each_piece(count):
    found = [piece.rows.inner for piece in pieces(problem(L_SHAPE), sampler={"points": count})]
    assert np.array(found) == pytest.approx(count, rel=0.3)


def test_the_cap_on_seconds_stops_the_refinement_and_is_named():
    solution = solve(problem(L_SHAPE), tolerance=1e-13, optimizer={"max_seconds": 0.01})
    assert solution.status == "budget_spent" and "max_seconds" in solution.reason
    assert abs(solution([[0.5, 0.5]])[0] - 0.1310529620308) < solution.metrics["error_estimate"] + 1e-12


def test_a_shape_that_starts_above_the_cap_on_memory_is_refused():
    with pytest.raises(InputError, match=r"max_megabytes: 16 is too little.*lower network.units"):
        plan(problem(L_SHAPE, network={"units": 1000}, optimizer={"max_megabytes": 16}))
