# An even Cartesian grid, clipped to the polygon.
_target_: tfi_cli.geometry.samplers.Grid
points: 100
delta: 1.0e-4   # the margin: [delta, 1 - delta]^2 on the unit square
