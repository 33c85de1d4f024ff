import numpy as np
import pytest
import torch
from catalogue import TESTS, problem, write_table

from tfi_cli import InputError, load, solve
from tfi_cli.config.tables import BLOCK_ROWS
from tfi_cli.geometry.domain import Domain
from tfi_cli.geometry.polygon import Polygon
from tfi_cli.job import predict

RUN = TESTS / "fixtures" / "format_1" / "deep"


def test_boundary_points_rounded_to_six_decimals_get_the_boundary_values():
    vertices = np.array([[0, 0], [1, 1 / 7], [1 / 3, 2**0.5]])
    solution, polygon = solve(problem(vertices, "x + 2*y"), tolerance=1e-4), Polygon(vertices)
    t = torch.linspace(0, 1, 14, dtype=torch.float64)
    points = torch.cat([polygon.along(edge, t) for edge in range(3)]).numpy()
    assert not polygon.contains(points.round(6)).all()
    assert solution(points.round(6)) == pytest.approx(points @ [1, 2], abs=3e-6)
    foot, step = points[5:6], polygon.diameter * polygon.normals[0]
    assert solution(foot + 0.99e-5 * step) == pytest.approx(foot @ [1, 2], abs=1e-13)
    assert solution.gradient(foot + 0.99e-5 * step) == pytest.approx(solution.gradient(foot), abs=1e-9)
    with pytest.raises(InputError, match=r"points\[0\].* is outside"):
        solution(foot + 1.01e-5 * step)


@pytest.mark.parametrize("size", [1e-6, 1, 1e6])
def test_the_distance_counts_beyond_a_sharp_vertex(size):
    needle = Domain((size * np.array([[0, 0], [1, -0.001], [1, 0.001]]),))
    points = size * np.array([[0.5, 0], [-9e-6, 0], [-1e-4, 0], [np.nan, 0], [np.inf, 0], [0, -1e300]])
    np.testing.assert_array_equal(needle.brought_inside(points, 1e-5), [points[0], [0, 0]] + [[np.nan] * 2] * 4)


def test_a_row_keeps_the_users_coordinates(tfi):
    (row,) = tfi("predict", RUN, write_table("p.csv", "x,y", [[0.3, -4e-7]])).rows()
    assert (row["x"], row["y"], row["u"]) == (0.3, -4e-7, load(RUN)([[0.3, 0]])[0])


def test_a_file_is_read_once_and_a_late_fault_prints_nothing(tfi, monkeypatch):
    reads, read_blocks = [], predict.read_blocks
    monkeypatch.setattr(predict, "read_blocks", lambda *given: reads.append(given) or read_blocks(*given))
    points = np.random.default_rng(0).uniform(0.1, 0.4, (BLOCK_ROWS + 5, 2))
    printed = np.loadtxt(tfi("predict", RUN, write_table("p.csv", "x,y", points)).out.splitlines()[1:], delimiter=",")
    assert len(reads) == 1 and (printed[:, :2] == points).all()
    assert printed[-9:, 2] == pytest.approx(load(RUN)(points[-9:]), abs=1e-13)
    assert tfi("predict", RUN, write_table("p.csv", "x,y", [*points, [9, 9]]), status=2).out == ""
