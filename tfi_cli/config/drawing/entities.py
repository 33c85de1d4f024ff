"""The edges of each kind of entity.

A `frame` is the 4 x 4 matrix that takes rows (x, y, z, 1) to the drawing's coordinates. Arcs, circles, 2D polylines and
inserts are stored in an object coordinate system (OCS) that their extrusion defines; the other entities are not.
"""

from collections.abc import Callable, Iterator, Sequence
from math import atan, pi, radians
from typing import Any

import numpy as np

from tfi_cli.config.drawing.edges import Edge, Source, diagonal, where
from tfi_cli.config.drawing.splines import span_curve, spans
from tfi_cli.geometry.curves import Arc, NotSmooth
from tfi_cli.geometry.polygon import cross

FLATTEST = 1e-7  # of the bulges that are arcs: beyond it, the far centre costs more digits than the bend is worth
_SPLINE_FRAME = 16  # among a vertex's flags: it steers the curve, and is not on it


class _Tilted(Exception):
    """An entity leaves the plane at the point `args[0]`."""


def object_frame(entity: Any) -> np.ndarray:
    system, frame = entity.ocs(), np.eye(4)
    frame[:3, :3] = [system.ux.xyz, system.uy.xyz, system.uz.xyz]
    return frame


def _in_plane(points: Any, frame: np.ndarray) -> np.ndarray:
    """The x and y (n, 2) in the drawing of points (n, 3), which must be at one height there."""
    placed = np.array(points, dtype=float) @ frame[:3, :3] + frame[3, :3]
    if not (np.abs(placed) < 1e100).all():
        raise ValueError("a coordinate is not finite")
    if np.ptp(placed[:, 2]) > 1e-6 * diagonal(placed[:, :2]) + 1e-9:
        raise _Tilted(placed[0])
    return np.asarray(placed[:, :2])


def _sweep(first: float, last: float) -> float:
    """Anticlockwise. A whole turn whose end was rounded stays whole."""
    turn = last - first
    return 2 * pi if -1e-6 < turn - 2 * pi < 1e-3 or abs(turn + 2 * pi) < 1e-12 else turn % (2 * pi)


def _conic(centre: Any, axes: np.ndarray, first: float, last: float, frame: np.ndarray, layer: str) -> Iterator[Edge]:
    if not np.isfinite(last - first):
        raise ValueError("an angle is not finite")
    middle = _in_plane(np.array(centre.xyz) + np.vstack([np.zeros(3), axes]), frame)[0]
    if sweep := _sweep(first, last):
        yield Edge.along(Arc(middle, axes @ frame[:3, :2], first, sweep), layer)


def _line(line: Any, frame: np.ndarray, layer: str) -> Iterator[Edge]:
    start, end = _in_plane([line.dxf.start.xyz, line.dxf.end.xyz], frame)
    yield Edge(start, end, None, layer)


def _circle(circle: Any, frame: np.ndarray, layer: str) -> Iterator[Edge]:
    dxf = circle.dxf
    first, last = (radians(dxf.start_angle), radians(dxf.end_angle)) if circle.dxftype() == "ARC" else (0, 2 * pi)
    return _conic(dxf.center, abs(dxf.radius) * np.eye(2, 3), first, last, object_frame(circle) @ frame, layer)


def _ellipse(ellipse: Any, frame: np.ndarray, layer: str) -> Iterator[Edge]:
    dxf = ellipse.dxf
    axes = np.array([dxf.major_axis.xyz, (dxf.extrusion.normalize().cross(dxf.major_axis) * dxf.ratio).xyz])
    return _conic(dxf.center, axes, dxf.start_param, dxf.end_param, frame, layer)


def _bulged(rows: Sequence[Sequence[float]], closed: bool, frame: np.ndarray, layer: str) -> Iterator[Edge]:
    """Rows are x, y, z and the bulge of the edge that starts there: the tangent of a quarter of its sweep."""
    if not rows:
        return
    table = np.array([*rows, rows[0]] if closed else rows, dtype=float)
    if not np.isfinite(table).all():
        raise ValueError("a coordinate or a bulge is not finite")
    placed = _in_plane(table[:, :3], frame)
    for i, bulge in enumerate(table[:-1, 3]):
        chord, arc = table[i + 1, :2] - table[i, :2], None
        if abs(bulge) >= FLATTEST and chord.any():
            _in_plane(table[i, :3] + np.array([[0, 0, 0], [-chord[1], chord[0], 0]]), frame)
            arc = Arc.from_to(np.zeros(2), chord, 4 * atan(bulge)).moved(frame[:2, :2], np.zeros(2), placed[i])
        yield Edge(placed[i], placed[i + 1], arc, layer)


def _light_polyline(polyline: Any, frame: np.ndarray, layer: str) -> Iterator[Edge]:
    rows = [(x, y, polyline.dxf.elevation, bulge) for x, y, bulge in polyline.get_points("xyb")]
    return _bulged(rows, polyline.closed, object_frame(polyline) @ frame, layer)


def _polyline(polyline: Any, frame: np.ndarray, layer: str) -> Iterator[Edge]:
    vertices = [vertex.dxf for vertex in polyline.vertices if not vertex.dxf.flags & _SPLINE_FRAME]
    if polyline.is_3d_polyline:
        return _bulged([(*vertex.location.xyz, 0) for vertex in vertices], polyline.is_closed, frame, layer)
    rows = [(vertex.location.x, vertex.location.y, polyline.dxf.elevation.z, vertex.bulge) for vertex in vertices]
    return _bulged(rows, polyline.is_closed, object_frame(polyline) @ frame, layer)


def _spline(spline: Any, frame: np.ndarray, layer: str) -> Iterator[Edge]:
    for controls in spans(spline):
        points = _in_plane(controls[:, :3] / controls[:, 3:], frame)
        try:
            yield Edge(points[0], points[-1], span_curve(points, controls[:, 3]), layer)
        except NotSmooth:
            x, y = points[0]
            raise ValueError(f"its weights make it turn too sharply after ({x:.9g}, {y:.9g})") from None


_READERS: dict[str, Callable[[Any, np.ndarray, str], Iterator[Edge]]] = {
    "LINE": _line,
    "ARC": _circle,
    "CIRCLE": _circle,
    "ELLIPSE": _ellipse,
    "LWPOLYLINE": _light_polyline,
    "POLYLINE": _polyline,
    "SPLINE": _spline,
}


def unread_kind(entity: Any) -> str | None:
    """What to call an entity that gives no edges; None for one that does."""
    kind: str = entity.dxftype()
    if kind == "POLYLINE" and not (entity.is_2d_polyline or entity.is_3d_polyline):
        return "POLYLINE mesh"
    if kind == "ARC" and entity.dxf.start_angle == entity.dxf.end_angle:
        return "ARC with equal angles"
    if kind == "ELLIPSE" and entity.dxf.start_param == entity.dxf.end_param:
        return "ELLIPSE with equal angles"
    return None if kind in _READERS else kind


def edges_of(entity: Any, frame: np.ndarray, layer: str, source: Source) -> Iterator[Edge]:
    kind = entity.dxftype()
    try:
        for edge in _READERS[kind](entity, frame, layer):
            if isinstance(edge.curve, Arc) and abs(cross(*edge.curve.axes)) < 1e-9 * (edge.curve.axes**2).sum():
                raise ValueError("it is squashed into a line")
            yield edge
    except _Tilted as error:
        source.refuse(
            f"is not flat: the {kind} at {where(error.args[0], layer)} is not parallel to the xy plane. "
            f"Flatten the drawing, or leave the layer out of {source.key}.layers."
        )
    except (ValueError, ArithmeticError) as error:
        source.refuse(f"has a damaged {kind} on layer {layer} (handle {entity.dxf.handle}): {error}. Draw it again.")
