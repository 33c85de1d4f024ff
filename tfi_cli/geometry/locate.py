"""Which of many convex polygons holds each of many points."""

from collections.abc import Iterator

import numpy as np

from tfi_cli.geometry.polygon import Polygon

FEW_POLYGONS, FEW_POINTS = 4, 64  # for which trying all is quicker than dividing them


class Locator:
    """Halves the points again and again, and keeps for each half only the polygons whose boxes meet it."""

    def __init__(self, polygons: list[Polygon], slack: float) -> None:
        """A point may be outside all polygons by `slack`."""
        self.polygons = polygons
        margins = slack + np.array([[0 if each.straight is each else each.diameter / 500] for each in polygons])
        self.low = np.array([polygon.outline.min(axis=0) for polygon in polygons]) - margins
        self.high = np.array([polygon.outline.max(axis=0) for polygon in polygons]) + margins

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """For each point, the index of the polygon in which it lies deepest."""
        found, stack = np.zeros(len(points), int), [(np.arange(len(points)), np.arange(len(self.polygons)))]
        while stack and len(points) and len(self.polygons) > 1:
            rows, candidates = stack.pop()
            x, y = points[rows, 0], points[rows, 1]
            low, high = np.array([x.min(), y.min()]), np.array([x.max(), y.max()])
            candidates = candidates[((self.low[candidates] <= high) & (self.high[candidates] >= low)).all(axis=1)]
            if len(candidates) > FEW_POLYGONS and len(rows) > FEW_POINTS:
                order = np.argpartition((x, y)[(high - low).argmax()], len(rows) // 2)
                stack += [(rows[half], candidates) for half in np.array_split(order, 2)]
            elif len(candidates):
                depths = [self._depths(i, points[rows]) for i in candidates]
                found[rows] = candidates[np.argmax(depths, axis=0)]
        return found

    def _depths(self, i: int, points: np.ndarray) -> np.ndarray:
        if (polygon := self.polygons[i]).straight is polygon:
            return polygon.depths(points).min(axis=0)
        near, depths = ((self.low[i] <= points) & (points <= self.high[i])).all(axis=1), np.full(len(points), -np.inf)
        depths[near] = polygon.depths(points[near]).min(axis=0)
        return depths

    def groups(self, points: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Each polygon that holds any of the points, with their indices."""
        found = self(points)
        order = np.argsort(found, kind="stable")
        indices, starts = np.unique(found[order], return_index=True)
        return zip(indices.tolist(), np.split(order, starts[1:]), strict=False)
