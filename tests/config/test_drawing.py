import logging
from math import pi, sqrt
from pathlib import Path

import ezdxf
import numpy as np
import pytest
from ezdxf.math import fit_points_to_cad_cv
from scipy.interpolate import BSpline, CubicSpline

from benchmarks import bracket
from tfi_cli.config.drawing.read import read_drawing
from tfi_cli.errors import InputError
from tfi_cli.geometry.curves import Arc

LUG = Path(__file__).parents[1] / "cases/lug.dxf"
T = np.linspace(0, 1, 7)
DOWN = {"extrusion": (0, 0, -1)}


class Sheet:
    def __init__(self, path):
        self.path, self.document = path, ezdxf.new("R2000", units=0)
        self.space = self.document.modelspace()

    def box(self, low=-50, high=50, **attributes):
        corners = [(low, low), (high, low), (high, high), (low, high)]
        self.space.add_lwpolyline(corners, close=True, dxfattribs=attributes)

    def lines(self, *points, layer="0"):
        for i in range(len(points) - 1):
            self.space.add_line(points[i], points[i + 1], {"layer": layer})

    def read(self, layers=None, join=None):
        self.document.saveas(self.path)
        drawing = read_drawing(self.path, "geometry", layers, join)
        for loop in drawing.loops:
            for i, curve in enumerate(loop.curves):
                ends = loop.vertices[[i, (i + 1) % len(loop.curves)]]
                assert curve is None or np.abs(curve.at(T[[0, -1]]) - ends).max() < 1e-14 * (10 + np.abs(ends).max())
        return drawing

    def refusal(self, **keys):
        with pytest.raises(InputError) as error:
            self.read(**keys)
        return str(error.value)


@pytest.fixture
def sheet(tmp_path):
    return Sheet(tmp_path / "part.dxf")


def on(layer):
    return {"layer": layer}


def points(loop, t=T):
    """(edges, len(t), 2)"""
    edges = zip(loop.vertices, np.roll(loop.vertices, -1, axis=0), loop.curves, strict=True)
    return np.array([a + np.outer(t, b - a) if curve is None else curve.at(t) for a, b, curve in edges])


def area(loop):
    """The integral of x dy, which is positive anticlockwise."""
    nodes, weights = np.polynomial.legendre.leggauss(30)
    t, sides = (nodes + 1) / 2, np.roll(loop.vertices, -1, axis=0) - loop.vertices
    rises = [
        side[1] + 0 * t if curve is None else curve.velocity(t)[:, 1]
        for side, curve in zip(sides, loop.curves, strict=True)
    ]
    return ((points(loop, t)[..., 0] - loop.vertices[0, 0]) * rises @ weights).sum() / 2


def exactly(value):
    return pytest.approx(np.array(value, dtype=float), rel=1e-12, abs=1e-12)


def test_lug():
    drawing = read_drawing(LUG, "geometry", None, None)
    outline, pin = drawing.loops
    assert outline.vertices.tolist() == [[0, 0], [4, 0], [4, 2], [0, 2]]
    assert (outline.layers, pin.layers) == (("air", "air", "air", "root"), ("pin",))
    assert [area(outline), area(pin)] == exactly([8 + pi / 2, 0.16 * pi])
    assert pin.curves[0].closed and (drawing.units, drawing.notes) == (None, ())


def test_bracket_and_its_script(tmp_path):
    bracket.write(tmp_path / "new.dxf")
    for path in (bracket.DRAWING, tmp_path / "new.dxf"):
        drawing = read_drawing(path, "geometry", None, None)
        outline = 70 * 20 + 20 * 40 + 50 * pi + 144 * (1 - pi / 4)
        assert [area(loop) for loop in drawing.loops] == exactly([outline, pi * 3.3**2, pi * 3.3**2, 160 + 16 * pi])
        assert [set(loop.layers) for loop in drawing.loops] == [{"wall", "air"}, {"bolts"}, {"bolts"}, {"slot"}]
        assert (drawing.units, drawing.notes) == ("millimetres", ())


@pytest.mark.parametrize("seed", range(4))
def test_order_and_direction_do_not_matter(sheet, seed):
    rng, space = np.random.default_rng(seed), sheet.space

    def line(a, b):
        space.add_line(*rng.permutation([a, b]))

    def arc(x, y, radius, first, last):
        if rng.random() < 0.5:
            space.add_arc((x, y), radius, first, last)
        else:
            space.add_arc((-x, y), radius, 180 - last, 180 - first, dxfattribs=DOWN)

    steps = [(line, (0, 0), (4, 0)), (line, (4, 2), (0, 2)), (line, (0, 2), (0, 0))]
    steps += [(arc, 4, 1, 1, -90, 10), (arc, 4, 1, 1, 10, 90), (arc, 3, 1, 0.5, 0, 360)]
    steps += [(arc, 1, 1.5, 0.2, 30, 390), *((arc, 1, 0.5, 0.3, a, a + 120) for a in (5, 125, 245))]
    for i in rng.permutation(len(steps)):
        steps[i][0](*steps[i][1:])
    outline, *holes = sheet.read().loops
    assert outline.vertices == exactly([[0, 0], [4, 0], [4, 2], [0, 2]])
    assert points(outline)[1] == exactly(np.column_stack([4 + np.sin(pi * T), 1 - np.cos(pi * T)]))
    circle = np.column_stack([np.cos(2 * pi * T), np.sin(2 * pi * T)])
    for hole, (*centre, radius) in zip(holes, [(1, 0.5, 0.3), (1, 1.5, 0.2), (3, 1, 0.5)], strict=True):
        assert points(hole) == exactly([centre + radius * circle])


def test_arcs_on_two_layers_or_two_circles_stay_apart(sheet):
    sheet.space.add_arc((0, 0), 5, 0, 180, dxfattribs=on("top"))
    sheet.space.add_arc((0, 0), 5, 180, 360, dxfattribs=on("bottom"))
    sheet.space.add_lwpolyline([(0, 0, 0.5), (1, 0, 0.5)], "xyb", close=True)
    outline, lens = sheet.read().loops
    assert outline.layers == ("bottom", "top") and len(lens.curves) == 2


def test_an_arc_is_merged_across_the_lowest_vertex(sheet):
    sheet.space.add_arc((0, 0), 1, 180, 270)
    sheet.space.add_arc((0, 0), 1, 270, 360)
    sheet.lines((-1, 0), (1, 0))
    (loop,) = sheet.read().loops
    assert loop.vertices == exactly([[-1, 0], [1, 0]]) and area(loop) == exactly(pi / 2)


@pytest.mark.parametrize("kind", ["add_lwpolyline", "add_polyline2d"])
@pytest.mark.parametrize("side", [1, -1])
def test_bulges(sheet, kind, side):
    rows = [(1, 0, 0), (5, 0, 0.7), (5, 0, 1), (5, 2, 0), (1, 2, 1 - sqrt(2)), (1, 0, 0.3)]
    getattr(sheet.space, kind)(rows, "xyb", close=True, dxfattribs={"extrusion": (0, 0, side)})
    drawing = sheet.read()
    (loop,) = drawing.loops
    assert area(loop) == exactly(8 + pi / 2 - (pi / 2 - 1)) and len(loop.curves) == 4
    assert (side * points(loop)[..., 0]).max() == exactly(6) and not drawing.notes


def test_spline_frames_are_not_edges_and_3d_polylines_have_no_object_system(sheet):
    polyline = sheet.space.add_polyline2d([(0, 0), (9, 0), (30, 30), (0, 9)], close=True)
    polyline.vertices[2].dxf.flags = 16
    sheet.space.add_polyline3d([(1, 1, 7), (2, 1, 7), (1, 2, 7)], close=True, dxfattribs=DOWN)
    assert [area(loop) for loop in sheet.read().loops] == [exactly(40.5), exactly(0.5)]


@pytest.mark.parametrize("side", [1, -1])
def test_an_ellipse_turns_about_its_extrusion(sheet, side):
    sheet.space.add_ellipse((1, 2), (3, 4), 0.4, 0, pi, {"extrusion": (0, 0, side)})
    sheet.lines((4, 6), (-2, -2))
    (loop,) = sheet.read().loops
    assert area(loop) == exactly(5 * pi)
    assert next(filter(None, loop.curves)).at(0.5) == exactly([1 - 1.6 * side, 2 + 1.2 * side])


@pytest.mark.parametrize("last", [6.2832, 6.283185, 2 * pi])
def test_a_whole_ellipse_with_a_rounded_end(sheet, last):
    sheet.space.add_ellipse((0, 0), (-3, -4), 0.4).dxf.end_param = last
    (loop,) = sheet.read().loops
    assert area(loop) == exactly(10 * pi) and loop.vertices == exactly([[3, 4]])


def test_nested_blocks_that_are_stretched_and_mirrored(sheet):
    inner, outer = sheet.document.blocks.new("inner", (1, 2)), sheet.document.blocks.new("outer", (-1, 0))
    inner.add_lwpolyline([(1, 2, 0), (3, 2, 1)], "xyb", close=True)
    inner.add_circle((9, 9), 1, on("own"))
    first = outer.add_blockref("inner", (3, 1), {"xscale": -2, "yscale": 0.5, "rotation": 30})
    second = sheet.space.add_blockref("outer", (4, 5), {"yscale": 3, "rotation": 70, "layer": "cut", **DOWN})
    sheet.box(-99, 99)
    holes = {hole.layers: hole for hole in sheet.read().loops[1:]}
    back = first.matrix44() @ second.matrix44()
    back.inverse()
    for layers, centre, size in [(("cut", "cut"), (2, 2), 1.5 * pi), (("own",), (9, 9), 3 * pi)]:
        arc = next(filter(None, holes[layers].curves))
        original = np.array([back.transform(point).xyz[:2] for point in arc.at(T)])
        assert np.hypot(*(original - centre).T) == exactly(np.ones(7)) and original[:, 1].min() > 2 - 1e-12
        assert isinstance(arc, Arc) and area(holes[layers]) == exactly(size)


def test_a_grid_of_inserts_turns_but_is_not_scaled(sheet):
    sheet.document.blocks.new("hole").add_circle((0, 0), 0.5)
    sheet.space.add_blockref("hole", (1, 1), {"rotation": 90}).set_scale(2).grid((2, 3), (10, 4))
    sheet.box()
    arcs = [hole.curves[0] for hole in sheet.read().loops[1:]]
    assert np.array([(*arc.centre, arc.radius) for arc in arcs]) == exactly(
        [(x, y, 1) for x in (-9, 1) for y in (1, 5, 9)]
    )


def test_a_rational_spline_is_an_exact_circle_far_from_the_origin(sheet):
    square = np.array([(1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1), (1, 0)])
    knots = 1000 + np.array([0, 0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 4]) / 1024
    sheet.space.add_rational_spline(square + 1000, [1, sqrt(0.5)] * 4 + [1], 2, knots).closed = True
    (loop,) = sheet.read().loops
    assert np.linalg.norm(points(loop) - 1000, axis=2) == exactly(np.ones((4, 7)))


def assert_follows(loop, spline, breaks):
    """Each span of the spline, in one direction or the other, is an edge."""
    edges = np.concatenate([points(loop), points(loop)[:, ::-1]])
    for i in range(len(breaks) - 1):
        span = spline(breaks[i] + T * (breaks[i + 1] - breaks[i]))
        assert np.abs(edges - span).max(axis=(1, 2)).min() < 1e-11


def test_a_periodic_spline(sheet):
    controls = np.array([(0, 0), (4, -1), (6, 3), (3, 6), (-1, 3)])[np.arange(8) % 5]
    knots = np.cumsum(np.resize([1, 2, 1, 0.5, 3], 12))
    sheet.space.add_open_spline(controls, 3, knots).dxf.flags = 3
    (loop,) = sheet.read().loops
    assert len(loop.curves) == 5
    assert_follows(loop, BSpline(knots, controls, 3), knots[3:9])


@pytest.mark.parametrize("tangents", [None, [(0, 2, 0), (1, -1, 0)]])
def test_fit_points_give_the_spline_of_cad_programs(sheet, tangents):
    fit = [(0, 0), (1, 2), (4, 3), (5, 2), (7, 0)]
    spline = sheet.space.add_spline([*fit[:2], *fit[1:]])
    if tangents:
        spline.dxf.start_tangent, spline.dxf.end_tangent = tangents
    sheet.lines(fit[0], fit[-1])
    expected = fit_points_to_cad_cv(fit, tangents)
    controls = [point.xyz[:2] for point in expected.control_points]
    assert_follows(sheet.read().loops[0], BSpline(expected.knots(), controls, 3), np.unique(expected.knots()))


def test_closed_fit_points_give_a_smooth_loop(sheet):
    fit = [(0, 0), (3, 0), (3, 4), (0, 4), (0, 0)]
    sheet.space.add_spline(fit[:-1]).closed = True
    run = [0, 3, 7, 10, 14]
    assert_follows(sheet.read().loops[0], CubicSpline(run, fit, bc_type="periodic"), run)


def test_straight_spans_are_straight(sheet):
    controls = [(0, 0), (0.5, 0), (2, 0), (1, 2), (0, 0), (0, 0), (0, 0)]
    sheet.space.add_open_spline(controls, 2, [0, 0, 0, 1, 1, 2, 2, 3, 3, 3])
    (loop,) = sheet.read().loops
    assert [curve is None for curve in loop.curves] == [True, False] and area(loop) == exactly(4 / 3)


def test_a_spline_that_nearly_closes_by_itself(sheet):
    sheet.space.add_open_spline([(0, 0), (9, 0), (0, 9), (0, 1e-4)])
    (loop,) = sheet.read().loops
    assert area(loop) == pytest.approx(81 * 3 / 20, rel=1e-4)


def test_a_line_moves_to_meet_an_arc_and_lines_keep_their_directions(sheet):
    sheet.space.add_arc((4, 1), 1, -90, 90, dxfattribs=on("tip"))
    sheet.lines((4.0002, 2.0001), (0, 2), (0, 0.0001))
    sheet.lines((0.0001, 0), (3.9999, 0))
    drawing = sheet.read()
    assert drawing.loops[0].vertices == exactly([[0, 0], [4, 0], [4, 2], [0, 2]])
    assert area(drawing.loops[0]) == exactly(8 + pi / 2)
    assert "The widest is 0.000224, at (4" in drawing.notes[0] and "layers 0 and tip" in drawing.notes[0]
    assert "gap of 0.000224" in sheet.refusal(join=2e-4)


def test_of_two_arcs_the_wider_stays_as_drawn(sheet):
    sheet.space.add_arc((0, 0), 1, 90, 360)
    sheet.space.add_arc((1, 1), 1.0001, 180, 270)
    (loop,) = sheet.read().loops
    assert loop.vertices == exactly([[1, 0], [0, 1]]) and area(loop) == exactly(pi / 2 + 1)


@pytest.mark.parametrize("scale, decimals", [(1, 4), (30, 4), (0.01, 6)])
def test_rounded_coordinates_are_joined_by_default(sheet, scale, decimals):
    centre, radius = scale * np.array([0.123456, 0.765432]), scale * sqrt(2)
    sheet.space.add_arc(centre.round(decimals), round(radius, decimals), 20, 200)
    spoke = radius * np.array([np.cos(pi / 9), np.sin(pi / 9)])
    sheet.lines((centre + spoke).round(decimals), (centre - spoke).round(decimals))
    assert area(sheet.read().loops[0]) == pytest.approx(pi * scale**2, rel=1e-4)


def test_duplicates_and_specks_are_dropped(sheet):
    sheet.box()
    sheet.lines((50, 50), (50, -50), (50, -50))
    sheet.lines((1e6, 1e6), (1e6, 1e6))
    sheet.space.add_circle((1, 0), 1)
    sheet.space.add_circle((-1, 0), 1, DOWN)
    sheet.space.add_circle((7, 7), 2e-4)
    drawing = sheet.read()
    assert [area(loop) for loop in drawing.loops] == exactly([1e4, pi])
    assert "2 edges that are drawn twice" in drawing.notes[0] and "too short for geometry.join" in drawing.notes[1]
    assert len(sheet.read(join=1e-6).loops) == 3


def test_layers(sheet):
    sheet.document.layers.add("Rim")
    sheet.document.layers.add("off").off()
    sheet.document.layers.add("frozen").freeze()
    sheet.box(layer="RIM")
    sheet.space.add_circle((0, 0), 1, on("off"))
    sheet.space.add_circle((0, 9), 1, {"invisible": 1})
    sheet.document.blocks.new("hole").add_circle((0, 0), 1, on("\\U+00D6l"))
    sheet.space.add_blockref("hole", (5, 0), on("off"))
    sheet.space.add_blockref("hole", (9, 0), on("frozen"))
    assert [loop.layers[0] for loop in sheet.read().loops] == ["Rim", "Öl"]
    assert [loop.layers[0] for loop in sheet.read(["rim", "OFF"]).loops] == ["Rim", "off"]
    assert sheet.read(["rim", "0"]).notes == ("geometry.file: part.dxf has no edges on layer 0.",)
    assert sheet.refusal(layers=["rin"]) == "geometry.layers: part.dxf has no layer 'rin'. Did you mean Rim?"
    assert "Choose geometry.layers from: Rim, off, Öl." in sheet.refusal(layers=["0"])


def test_annotations_are_skipped_silently_and_other_entities_with_a_note(sheet):
    sheet.box()
    sheet.space.add_mtext("note")
    sheet.space.add_hatch().paths.add_polyline_path([(0, 0), (1, 0), (0, 1)])
    sheet.document.paperspace().add_circle((0, 0), 1)
    assert len(sheet.read().loops) == 1 and not sheet.read().notes
    sheet.space.add_3dface([(0, 0), (1, 0), (0, 1)], on("faces"))
    sheet.space.add_polyface().append_face([(0, 0), (1, 0), (0, 1)])
    assert "1 3DFACE on layer faces, 1 POLYLINE mesh on layer 0" in sheet.read().notes[0]


def test_units_are_told_and_not_converted(sheet):
    sheet.box()
    sheet.document.units = 1
    assert sheet.read().units == "inches" and area(sheet.read().loops[0]) == exactly(1e4)
    sheet.path.write_text("0 SECTION 2 ENTITIES 0 CIRCLE 8 a 10 0 20 0 40 1 0 ENDSEC 0 EOF ".replace(" ", "\n"))
    assert read_drawing(sheet.path, "geometry", None, None).units is None


def test_binary_dxf(sheet):
    sheet.box()
    sheet.document.units = 4
    sheet.document.saveas(sheet.path, fmt="bin")
    drawing = read_drawing(sheet.path, "geometry", None, None)
    assert area(drawing.loops[0]) == exactly(1e4) and drawing.units == "millimetres"


def self_containing(sheet):
    sheet.document.blocks.new("a").add_blockref("b", (0, 0))
    sheet.document.blocks.new("b").add_blockref("A", (0, 0))
    sheet.space.add_blockref("a", (0, 0))


def squashed(sheet):
    sheet.document.blocks.new("b").add_circle((0, 0), 1)
    sheet.space.add_blockref("b", (0, 0), {"yscale": 1e-11})


def doubling(sheet, depth=40, layer="0"):
    sheet.document.blocks.new("b0").add_line((0, 0), (1, 0), on(layer))
    for i in range(depth):
        block = sheet.document.blocks.new(f"b{i + 1}")
        block.add_blockref(f"b{i}", (0, 0))
        block.add_blockref(f"b{i}", (0, 1))
    sheet.space.add_blockref(f"b{depth}", (0, 0))


FAULTS = {
    "gap of 0.1 between (0, 0) on layer x and (0, 0.1) on layer x": lambda s: s.lines(
        (0, 0), (5, 0), (5, 5), (0, 0.1), layer="x"
    ),
    "branch at (50, 50) on layers 0 and x": lambda s: s.lines((0, 0), (50, 50), layer="x"),
    "branch at (50, 3) on layers 0 and x": lambda s: s.lines((0, 0), (50, 3), layer="x"),
    "from (0, 0) on layer x to (1, 2) on layer x that meets no other": lambda s: s.lines((0, 0), (1, 2), layer="x"),
    "same edge through (50, 0) on layers 0 and x": lambda s: s.lines((50, 50), (50, -50), layer="x"),
    "second outline through (60, 60) on layer x, outside": lambda s: s.box(60, 70, layer="x"),
    "second outline through (2, 2) on layer x, inside the hole": lambda s: (s.box(1, 9), s.box(2, 3, layer="x")),
    "detail finer than geometry.join": lambda s: s.lines(*((i / 1000, 0) for i in range(9)), (0, 1), (0, 0)),
    "LINE at (1, 2) on layer x is not parallel": lambda s: s.lines((1, 2, 0), (3, 3, 1), layer="x"),
    "CIRCLE at (0, 0) on layer 0 is not parallel": lambda s: s.space.add_circle((0, 0), 1, {"extrusion": (0, 1, 1)}),
    "LWPOLYLINE at (0, 0) on layer 0 is not parallel": lambda s: s.space.add_lwpolyline(
        [(0, 0, 1), (1, 0, 1)], "xyb", close=True, dxfattribs={"extrusion": (0, 1, 0)}
    ),
    "squashed into a line": squashed,
    "a coordinate is not finite": lambda s: s.lines((0, 0), (np.nan, 0)),
    "a positive weight": lambda s: s.space.add_rational_spline([(0, 0), (1, 1), (2, 0)], [1, -1, 1], 2),
    "turn too sharply after (0, 0)": lambda s: s.space.add_rational_spline([(0, 0), (1, 1), (2, 0)], [1, 1e9, 1], 2),
    "block a that contains itself": self_containing,
    "block lost on layer 0, but does not define it": lambda s: s.space.add_blockref("lost", (0, 0)),
    "more than 5,000 edges": doubling,
    "nested more than 50 deep": lambda s: doubling(s, 60),
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_are_named(sheet, message):
    sheet.box()
    FAULTS[message](sheet)
    refusal = sheet.refusal()
    assert refusal.startswith("geometry.file: part.dxf ") and message in refusal


def test_blocks_on_other_layers_are_not_expanded(sheet):
    sheet.box()
    doubling(sheet, layer="furniture")
    assert len(sheet.read(["0"]).loops) == 1


@pytest.mark.parametrize(
    "content, message",
    [
        (None, "cannot read"),
        (b"", "is empty"),
        (b"x,y\n0,0\n", "is not a DXF file"),
        (bytes(range(256)), "is not a DXF file"),
        (b"AC1032\0\0", "is a DWG file"),
        (b"AutoCAD Binary DXF\r\n\x1a\0\0", "is damaged"),
        (LUG.read_bytes()[:-300], "is damaged"),
        (LUG.read_bytes().replace(b"0.4", b"zero"), "is damaged"),
        (b"0\nSECTION\n2\nENTITIES\n0\nENDSEC\n0\nEOF\n", "has no edges in its model space"),
    ],
    ids=range(9),
)
def test_files_that_are_not_drawings(tmp_path, content, message):
    if content is not None:
        (tmp_path / "part.dxf").write_bytes(content)
    with pytest.raises(InputError, match=f"^geometry.holes.a.file: .*{message}"):
        read_drawing(tmp_path / "part.dxf", "geometry.holes.a", None, None)


def test_the_library_logs_nothing(tmp_path, caplog):
    (path := tmp_path / "part.dxf").write_bytes(LUG.read_bytes().replace(b"\n32\n", b"\n31\n"))  # a handle twice
    with caplog.at_level(logging.DEBUG):
        read_drawing(path, "geometry", None, None)
        assert not caplog.records
        ezdxf.readfile(path)
        assert caplog.records
