"""Which chain is the outline, and which are its holes."""

from typing import NoReturn

import numpy as np
import shapely

from tfi_cli.config.drawing.edges import Edge, Source, where
from tfi_cli.config.drawing.loops import ring, signed_area


def _place(chain: list[Edge]) -> str:
    edge = min(chain, key=lambda edge: tuple(edge.start))
    return where(edge.start, edge.layer)


def _second_outline(chain: list[Edge], relation: str, other: list[Edge], source: Source) -> NoReturn:
    source.refuse(
        f"has a second outline through {_place(chain)}, {relation} through {_place(other)}. "
        f"Keep one part, without a frame around it, or choose {source.key}.layers."
    )


def _by_position(rings: list[np.ndarray], join: float) -> list[int]:
    """By the middles of their boxes: from left to right, and upwards among those that are in line within `join`."""
    x, y = np.array([(points.min(axis=0) + points.max(axis=0)) / 2 for points in rings]).T
    order = np.argsort(x)
    column = np.cumsum(np.diff(x[order], prepend=x.min()) > join)
    return [int(i) for i in order[np.lexsort([y[order], column])]]


def outline_first(chains: list[list[Edge]], join: float, source: Source) -> list[list[Edge]]:
    """Chains that cross each other pass, for the check of the domain to name."""
    rings = [ring(chain) for chain in chains]
    outline = int(np.argmax([abs(signed_area(chain)) for chain in chains]))
    holes = [i for i in _by_position(rings, join) if i != outline]
    polygons = [shapely.Polygon(points) for points in rings]
    shapely.prepare(polygons)
    tree = shapely.STRtree(polygons)
    for i in holes:
        if not shapely.intersects_xy(polygons[outline], rings[i]).any():
            _second_outline(chains[i], "outside the one", chains[outline], source)
        for j in sorted(set(tree.query(shapely.Point(rings[i][0]))) - {i, outline}):
            if shapely.contains_xy(polygons[j], rings[i]).all():
                _second_outline(chains[i], "inside the hole", chains[j], source)
    return [chains[i] for i in (outline, *holes)]
