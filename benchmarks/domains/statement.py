"""A drawn problem as a config for `tfi_cli.solve`, in its units."""

from typing import Any

import numpy as np

from benchmarks.domains.draw import Condition, Drawn, Speck, Units, Wave
from benchmarks.domains.loops import Loop, coordinates


def placed(points: np.ndarray, units: Units) -> np.ndarray:
    return np.array(units.origin) + units.length * points


def _point(point: complex, units: Units) -> list[float]:
    return [float(f"{value:.15g}") for value in placed(coordinates(point), units)]


def _loop(loop: Loop, units: Units, by_edges: bool = False) -> dict[str, Any]:
    """A circle whose halves have different conditions must be given `by_edges`."""
    if loop.is_circle and not by_edges:
        right, left = loop.vertices @ [1, 1j]
        radius = float(f"{units.length * abs(right - left) / 2:.15g}")
        return {"circle": {"center": _point((right + left) / 2, units), "radius": radius}}
    curves = {i: {"through": _point(edge.at(0.5), units)} for i, edge in enumerate(loop.edges, 1) if edge.turn}
    return {"vertices": [_point(edge.start, units) for edge in loop.edges]} | ({"curves": curves} if curves else {})


def _offset(name: str, origin: float) -> str:
    return f"({name} {'-' if origin > 0 else '+'} {abs(origin):.15g})" if origin else name


def _wave(wave: Wave, factor: float, units: Units) -> str:
    if not wave.amplitude:
        return f"{factor * wave.mean:.15g}"
    x, y = map(_offset, "xy", units.origin)
    angle = f"{wave.along_x / units.length:.15g}*{x} + {wave.along_y / units.length:.15g}*{y} + {wave.phase}"
    return f"{factor * wave.mean:.15g} + {factor * wave.amplitude:.15g}*sin({angle})".replace("+ -", "- ")


def _condition(condition: Condition, units: Units) -> str:
    conductance = units.conductivity / units.length
    if condition.kind == "flux":
        return f"k*u_n = {_wave(condition.data, conductance * units.value, units)}"
    value = _wave(condition.data, units.value, units)
    if condition.kind == "robin":
        return f"-k*u_n = {conductance * condition.transfer:.15g}*(u - {value})".replace("- -", "+ ")
    return value


def _speck(speck: Speck, height: float, units: Units) -> str:
    (x, y), size = map(_offset, "xy", placed(speck.centre, units)), f"{speck.size * units.length:.15g}"
    if speck.kind == "gaussian":
        return f"{height:.15g}*exp(-({x}^2 + {y}^2)/{size}^2)"
    return f"where(abs({x}) < {size}, where(abs({y}) < {size}, {height:.15g}, 0), 0)"


def config(drawn: Drawn) -> dict[str, Any]:
    units = drawn.units
    density = units.conductivity * units.value / units.length**2
    background, *others = [{"k": units.conductivity * k} for k in drawn.conductivities]
    regions = {
        f"material{i}": _loop(region, units) | {"constants": constants}
        for i, (region, constants) in enumerate(zip(drawn.regions, others, strict=True), 1)
    }
    source = _wave(drawn.source, density, units)
    if (speck := drawn.speck) and speck.kind == "region":
        constants = {"k": units.conductivity * drawn.conductivity(speck.centre), "q": density * speck.height}
        regions["speck"] = _loop(speck.square(), units) | {"constants": constants}
        source, background = f"{source} + q", background | {"q": 0}
    elif speck:
        source += f" + {_speck(speck, density * speck.height, units)}"
    edges, *rims = [[_condition(condition, units) for condition in loop] for loop in drawn.conditions]
    holes, named = {}, {}
    for i, (hole, rim) in enumerate(zip(drawn.loops[1:], rims, strict=True), 1):
        mixed = len(set(rim)) > 1
        holes[f"hole{i}"], named[f"hole{i}"] = _loop(hole, units, by_edges=mixed), rim if mixed else rim[0]
    return {
        "geometry": _loop(drawn.loops[0], units) | ({"holes": holes} if holes else {}) | {"regions": regions},
        "constants": background,
        "boundary": {"edges": edges} | ({"named": named} if named else {}),
        "pde": {"equation": f"-div(k*grad(u)) = {source}"},
    }
