"""Polygons, their coordinates, and points and quadrature rules on them."""
