import numpy as np
import pytest
import shapely
from catalogue import L_SHAPE, seeds
from hypothesis import given

from tfi_cli.geometry.decompose import decompose
from tfi_cli.geometry.domain import Domain
from tfi_cli.geometry.locate import Locator
from tfi_cli.geometry.polygon import cross


def star(rng, count, centre, low, high):
    """In either orientation."""
    angles = rng.choice([-1, 1]) * 2 * np.pi * (np.arange(count) + 0.6 * rng.random(count)) / count
    return centre + rng.uniform(low, high, (count, 1)) * np.stack([np.cos(angles), np.sin(angles)], axis=1)


def random_shape(seed):
    """A star with up to three holes of very different sizes, and up to three segments that may cross anything."""
    rng = np.random.default_rng(seed)
    centres, sizes = [[0.25, 0], [-0.15, 0.2], [-0.15, -0.2]][: rng.integers(4)], 0.15 * 10 ** rng.uniform(-3, 0, 3)
    holes = [star(rng, rng.integers(4, 8), c, size / 2, size) for c, size in zip(centres, sizes, strict=False)]
    return Domain((star(rng, rng.integers(8, 16), [0, 0], 0.6, 1.5), *holes)), rng.uniform(
        -1, 1, (rng.integers(4), 2, 2)
    )


def assert_tiles(domain, segments):
    partition = decompose(domain, segments)
    cells = [shapely.Polygon(polygon.vertices) for polygon in partition.polygons()]
    for polygon in partition.polygons():
        assert (cross(polygon.sides, np.roll(polygon.sides, -1, axis=0)) > 0).all()
    assert shapely.area(cells).sum() == pytest.approx(domain.shape.area, rel=1e-12)
    assert shapely.union_all(cells, grid_size=1e-13).symmetric_difference(domain.shape).area < 1e-10

    nodes = partition.at([start for start, _ in partition.edges])
    assert np.linalg.norm(domain.vertices[:, None] - nodes, axis=2).min(axis=1).max() < 1e-12
    assert {segment for segment in partition.owner if partition.across(segment) is None} == set(partition.edges)
    lengths = [np.hypot(*np.subtract(*partition.at(segment))) for segment in partition.edges]
    assert np.bincount(list(partition.edges.values()), lengths) == pytest.approx(domain.lengths, abs=1e-11)
    for segment in segments:
        assert not shapely.intersects(shapely.buffer(cells, -1e-9), shapely.LineString(segment)).any()


@given(seeds)
def test_convex_cells_tile_a_random_domain_and_follow_its_segments(seed):
    assert_tiles(*random_shape(seed))


def test_segments_may_run_along_edges_and_through_vertices():
    segments = np.array([[[1, -1], [1, 3]], [[0, 0], [1, 1]], [[0.5, 0], [1.5, 0]], [[0.2, 1], [0.6, 1]]], float)
    assert_tiles(Domain((np.array([[0, 0], [0.7, 0], *L_SHAPE[1:]]),)), segments)


@pytest.mark.parametrize("seed", range(4))
def test_the_locator_agrees_with_shapely(seed):
    domain, segments = random_shape(seed)
    partition = decompose(domain, segments)
    polygons, points = partition.polygons(), np.random.default_rng(seed).uniform(-1.5, 1.5, (4000, 2))
    points = np.vstack(
        [
            points[shapely.contains_xy(domain.shape, *points.T)],
            partition.at(list({a for a, _ in partition.owner})),
            [p.centre for p in polygons],
        ]
    )
    cells, locator = np.array([shapely.Polygon(polygon.vertices) for polygon in polygons]), Locator(polygons, 1e-9)
    assert shapely.distance(cells[locator(points)], shapely.points(points)).max() < 1e-12
    groups = dict(locator.groups(points))
    assert sorted(np.concatenate(list(groups.values()))) == list(range(len(points)))
    assert all(shapely.dwithin(cells[i], shapely.points(points[rows]), 1e-12).all() for i, rows in groups.items())
