"""Regions, and the constants that they give their own values."""

import re

from sympy import Expr

from tfi_cli.config.schema import RegionShape, Settings
from tfi_cli.config.shapes import Names, Typical, read_loop, regions_of
from tfi_cli.errors import InputError, each, suggest
from tfi_cli.formula.parse import Parser
from tfi_cli.formula.regions import Pick, Region
from tfi_cli.formula.shapes import Loop


def _values_in(name: str, region: RegionShape, settings: Settings, names: Names) -> dict[str, Expr]:
    """The region's own constants, and those that follow from them."""
    key, known = f"geometry.regions.{name}.constants", [*settings.parameters, *settings.unknowns, *settings.constants]
    for stranger in sorted(region.constants.keys() - known):
        remedy = suggest(stranger, known) + " Or give" if known else "Give"
        raise InputError(f"{key}.{stranger} is not among the constants. {remedy} its value elsewhere under constants.")
    values: dict[str, Expr] = {}
    for constant in known:
        text = region.constants.get(constant, settings.constants.get(constant))
        if constant in region.constants or values.keys() & re.findall(r"\w+", str(text)):
            values[constant] = Parser(f"{key}.{constant}", {**names, **values}).formula(text)
    return values


def read_regions(
    settings: Settings, shape_names: Names, names: Names, typical: Typical
) -> tuple[Region | None, dict[str, Expr]]:
    """The number of the region at a point, and each constant that depends on it."""
    if not (regions := regions_of(settings.geometry)):
        return None, {}

    def read(name: str) -> tuple[Loop, dict[str, Expr]]:
        loop = read_loop(regions[name], f"geometry.regions.{name}", shape_names, typical)
        return loop.loop.keeping(loop.corners()), _values_in(name, regions[name], settings, names)

    shapes, values = zip(*each(read, regions), strict=True)
    number = Region.of(dict(zip(regions, shapes, strict=True)))
    varying = {name for own in values for name in own}
    return number, {
        name: Pick(number, names[name], *(own.get(name, names[name]) for own in values)) for name in varying
    }
