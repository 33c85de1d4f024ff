import numpy as np
import pytest
from catalogue import PENTAGON, SQUARE, polygons
from hypothesis import given

from tfi_cli import InputError
from tfi_cli.geometry import samplers
from tfi_cli.geometry.mesh import delaunay, fan
from tfi_cli.geometry.polygon import Polygon, cross
from tfi_cli.geometry.quadrature import corner_rule, edge_rule
from tfi_cli.geometry.samplers import sample

UNIT, HOUSE = Polygon(np.array(SQUARE, float)), Polygon(np.array(PENTAGON))


def test_measures():
    assert (HOUSE.area, HOUSE.diameter, HOUSE.width) == pytest.approx((0.75, 1.25**0.5, 1))
    assert HOUSE.centre == pytest.approx([0.5, 7 / 18])
    assert Polygon(UNIT.vertices[::-1]).normals.tolist() == [[0, 1], [1, 0], [0, -1], [-1, 0]]


def test_the_papers_grid():
    points = sample(samplers.Grid(100, 0.01), UNIT, 0).points
    assert len(points) == 100
    assert np.unique(points[:, 0].round(12)) == pytest.approx(np.linspace(0.01, 0.99, 10))


@pytest.mark.parametrize(
    "sampler",
    [samplers.Grid(3000, 0.01), samplers.Delaunay(3000, 0, 0.2), samplers.Random(3000, 0), samplers.Sobol(3000, 0)],
)
def test_even_samplers_have_the_count_and_the_centroid(sampler):
    points = sample(sampler, HOUSE, 0).points
    assert len(points) == pytest.approx(3000, rel=0.05)
    assert points.mean(axis=0) == pytest.approx(HOUSE.centre, abs=0.015)


@pytest.mark.parametrize("kind", [samplers.Random, samplers.Sobol])
def test_a_seed_fixes_the_points(kind):
    first, again, other = (sample(kind(50, 0), HOUSE, seed).points for seed in (0, 0, 1))
    assert (first == again).all() and (first != other).all()


def test_refinement_quadruples_the_density_near_the_boundary():
    depth = UNIT.depths(sample(samplers.Delaunay(18_000, 1, 0.1), UNIT, 0).points).min(axis=0)
    assert len(depth) == pytest.approx(18_000, rel=0.05)
    assert ((depth < 0.1).sum() / 0.36) / ((depth >= 0.1).sum() / 0.64) == pytest.approx(4, rel=0.1)


def test_mapped_grid_carries_the_jacobian():
    rule = sample(samplers.MappedGrid(100, 0, True), Polygon(np.array([[0, 0], [1, 0], [1, 0.5], [0, 1]])), 0)
    assert 100 * rule.weights == pytest.approx(1 - rule.points[:, 0] / 2)


@pytest.mark.parametrize("order", [2, 3, 5, 6, 7])
def test_triangle_rules_are_exact_to_their_order(order):
    rule = sample(samplers.Quadrature(12, order), UNIT, 0)
    x, y = rule.points.T
    assert rule.weights @ (x ** (order - 1) * y) == pytest.approx(1 / (2 * order), rel=1e-13)


@given(polygons)
def test_rules_and_meshes_cover_the_polygon(polygon):
    rule = corner_rule(polygon, 6000)
    assert rule.weights @ (rule.points - polygon.centre + 1) == pytest.approx([polygon.area] * 2, rel=1e-10)
    assert edge_rule(polygon, 1, 60)[1].sum() == pytest.approx(polygon.lengths[1], rel=1e-10)
    for mesh in fan(polygon, 500), delaunay(polygon, 0.1):
        a, b, c = mesh.points[mesh.triangles.T]
        assert np.abs(cross(b - a, c - a)).sum() / 2 == pytest.approx(polygon.area, rel=1e-5)


def test_a_users_points_outside_are_refused():
    with pytest.raises(InputError, match=r"\[2.0, 0.5\] is outside"):
        sample(lambda polygon, rng: [[0.5, 0.5], [2, 0.5]], UNIT, 0)
