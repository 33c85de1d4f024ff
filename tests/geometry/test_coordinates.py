import numpy as np
import pytest
import torch
from catalogue import SQUARE, inside, on_edge, polygons, random_polygon, seeds
from hypothesis import given

from tfi_cli.geometry import coordinates
from tfi_cli.geometry.coordinates import mean_value, wachspress
from tfi_cli.geometry.polygon import Polygon
from tfi_cli.jet import Order, autograd_jet


def close(a, b, atol=1e-13):
    torch.testing.assert_close(a, b, rtol=0, atol=atol)


@given(polygons)
def test_partition_of_unity_linear_precision_and_sign(polygon):
    points = torch.cat([inside(polygon), *(on_edge(polygon, edge) for edge in range(len(polygon)))])
    weights = wachspress(polygon, points).value
    close(weights.sum(0), torch.ones(len(points), dtype=torch.float64))
    close(weights.T @ torch.tensor(polygon.vertices), points)
    assert weights.min() > -1e-14


@given(polygons)
def test_kronecker_delta_at_the_vertices(polygon):
    close(wachspress(polygon, torch.tensor(polygon.vertices)).value, torch.eye(len(polygon), dtype=torch.float64))


@given(polygons)
def test_global_form_equals_both_interior_formulas(polygon):
    points = inside(polygon)
    close(wachspress(polygon, points).value, coordinates.wachspress_from_distances(polygon, points))
    close(wachspress(polygon, points).value, coordinates.wachspress_from_areas(polygon, points))


@given(seeds)
def test_global_form_equals_the_moment_system(seed):
    quadrilateral = random_polygon(seed, 4, 4)
    points = inside(quadrilateral)
    close(wachspress(quadrilateral, points).value, coordinates.wachspress_from_moments(quadrilateral, points))


@given(polygons)
def test_jets_equal_autograd_also_at_vertices(polygon):
    points = torch.cat([inside(polygon, 5), torch.tensor(polygon.vertices)])
    expected = autograd_jet(lambda x: wachspress(polygon, x).value[1], points, Order.HESSIAN)
    close(wachspress(polygon, points, Order.HESSIAN)[1].data, expected.data, 1e-9)


@pytest.mark.parametrize(
    ("vertices", "closed_form"),
    [
        (SQUARE, lambda x, y: [(1 - x) * (1 - y), x * (1 - y), x * y, y * (1 - x)]),
        (
            [[0, 0], [2, 0], [1, 1], [0, 1]],
            lambda x, y: [w / (2 - y) for w in ((1 - y) * (2 - x - y), x * (1 - y), x * y, y * (2 - x - y))],
        ),
        (
            [[0, 0], [1, 0], [1, 0.5], [0, 1]],
            lambda x, y: [
                w / (x - 2) for w in ((1 - x) * (x + 2 * y - 2), x * (x + 2 * y - 2), -2 * x * y, 2 * y * (x - 1))
            ],
        ),
        (
            [[0, 0], [1, 0], [1, 0.65], [0, 1]],  # the parametric family at p = 0.3
            lambda x, y: [
                w / (2 - 0.7 * x)
                for w in ((1 - x) * (2 - 0.7 * x - 2 * y), x * (2 - 0.7 * x - 2 * y), 2 * x * y, 2 * y * (1 - x))
            ],
        ),
    ],
)
def test_the_papers_closed_forms(vertices, closed_form):
    polygon = Polygon(np.array(vertices, float))
    points = inside(polygon)
    close(wachspress(polygon, points).value, torch.stack(closed_form(*points.T)))


@pytest.mark.parametrize("scale", [1e-60, 1e-7, 1e9, 1e60])
def test_64_vertices_at_any_scale(scale):
    angles = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    unit = Polygon(np.stack([np.cos(angles), np.sin(angles)], axis=1))
    points = torch.cat([inside(unit), torch.tensor(unit.vertices)])
    found, expected = (
        wachspress(Polygon(unit.vertices * scale), points * scale, Order.LAPLACIAN),
        wachspress(unit, points, Order.LAPLACIAN),
    )
    close(found.value, expected.value, 1e-11)
    close(found.laplacian * scale**2, expected.laplacian, 1e-9 * float(expected.laplacian.abs().max()))


@given(seeds)
def test_mean_value_coordinates_equal_floaters_tangent_formula(seed):
    polygon = random_polygon(seed, 4, 4)
    points = inside(polygon)
    spokes = torch.view_as_complex(torch.tensor(polygon.vertices)[:, None] - points)
    tangents = torch.tan((spokes.roll(-1, 0) / spokes).angle().abs() / 2)
    weights = (tangents + tangents.roll(1, 0)) / spokes.abs()
    close(mean_value(polygon, points).value, weights / weights.sum(0), 1e-11)
