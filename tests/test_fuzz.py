"""Whatever is typed into a formula or the geometry, the result is right or an InputError."""

import contextlib
import math

import pytest
import shapely
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from tfi_cli import InputError
from tfi_cli.config.documents import GROUPS
from tfi_cli.config.problem import build_problem
from tfi_cli.config.schema import settings_from
from tfi_cli.formula.parse import Parser
from tfi_cli.formula.program import of_position
from tfi_cli.formula.symbols import X, Y

WORDS = "x y 0 1 -1 2.5 1e300 9 pi ( ) [ ] , + - * / ^ < = . sin( log( sqrt( abs( min( where( grad( lap( atan2( lambda"
UNARY = {"sin({})": math.sin, "atan({})": math.atan, "abs({})": abs, "-({})": float.__neg__, "tanh({})": math.tanh}
BINARY = {"({}+{})": float.__add__, "({}-{})": float.__sub__, "({}*{})": float.__mul__}
BINARY |= {"min({},{})": min, "max({},{})": max}


def applied(operation, *operands):
    texts, values = zip(*operands, strict=True)
    return operation.format(*texts), (UNARY | BINARY)[operation](*values)


soups = st.lists(st.sampled_from(WORDS.split()), min_size=1, max_size=7).map("".join)
formulas = st.recursive(
    st.sampled_from([("x", 0.3), ("y", 0.8), ("2", 2.0), ("0.7", 0.7), ("0", 0.0)]),
    lambda inner: (
        st.builds(applied, st.sampled_from(list(UNARY)), inner)
        | st.builds(applied, st.sampled_from(list(BINARY)), inner, inner)
    ),
    max_leaves=10,
)


def value(text):
    formula = Parser("key", {"x": X, "y": Y}).formula(text)
    return float(of_position(formula)(torch.tensor([[0.3, 0.8]], dtype=torch.float64)))


@settings(max_examples=500)
@given(soups | st.text(max_size=12))
def test_any_text_is_a_number_or_a_short_refusal(text):
    try:
        assert isinstance(value(text + ")" * (text.count("(") - text.count(")"))), float)
    except InputError as error:
        assert str(error).startswith("key: ") and len(str(error)) < 500


@settings(max_examples=200)
@given(formulas)
def test_formulas_agree_with_floating_point(pair):
    assert value(pair[0]) == pytest.approx(pair[1], abs=1e-12)


numbers = st.integers(-3, 3) | st.sampled_from([0.5, 1e-9, 1e300, math.nan, "1/3", "x", "", None, True])
points = st.lists(st.integers(-3, 3), min_size=2, max_size=2) | st.lists(numbers, max_size=3)
junk = st.recursive(numbers, lambda own: st.lists(own, max_size=3) | st.dictionaries(st.just("a"), own), max_leaves=4)
curves = st.dictionaries(st.sampled_from(["through", "center"]), points, max_size=2) | junk
shapes = st.one_of(
    st.fixed_dictionaries(
        {"vertices": st.lists(points, max_size=5)},
        optional={"curves": st.dictionaries(st.sampled_from(["1", "2", "9", "a"]), curves, max_size=2)},
    ),
    st.fixed_dictionaries({"rectangle": st.lists(points, min_size=2, max_size=2)}),
    st.fixed_dictionaries({"interval": points}),
    st.fixed_dictionaries({"circle": st.fixed_dictionaries({"radius": numbers}, optional={"center": points})}),
    st.fixed_dictionaries({"ellipse": st.fixed_dictionaries({"radii": points}, optional={"center": points})}),
    st.fixed_dictionaries({"regular": st.fixed_dictionaries({"sides": numbers}, optional={"radius": numbers})}),
    st.dictionaries(st.sampled_from(["vertices", "rectangle", "circle", "ellipse", "regular", "interval"]), junk),
)
parts = st.dictionaries(st.sampled_from("ab"), shapes | junk, max_size=2) | junk
extras = st.fixed_dictionaries({}, optional={"holes": parts, "regions": parts, "names": junk})


def domain_of(geometry):
    config = {"geometry": geometry, "boundary": {"value": 0}, "pde": {"equation": "lap(u) = 1"}}
    problem = build_problem(settings_from(config | dict.fromkeys(GROUPS[3:])))
    assert sum(cell.area for cell in problem.cells.partition.polygons()) == pytest.approx(problem.domain.area, rel=1e-7)
    return problem.domain


@settings(max_examples=400)
@given(shapes | st.just({"rectangle": [[-4, -4], [4, 4]]}), extras)
def test_any_geometry_is_cut_into_cells_or_refused(outline, more):
    with contextlib.suppress(InputError):
        assert domain_of(outline | more).area > 0


@settings(max_examples=100)
@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), min_size=3, max_size=7, unique=True))
def test_just_the_simple_polygons_are_taken(vertices):
    polygon, geometry = shapely.Polygon(vertices), {"vertices": [list(vertex) for vertex in vertices]}
    if polygon.is_valid:
        assert domain_of(geometry).area == pytest.approx(polygon.area)
    else:
        with pytest.raises(InputError, match="geometry"):
            domain_of(geometry)
