# An even Cartesian grid, clipped to the polygon.
_target_: tfi_cli.geometry.samplers.Grid
points: null    # two for each weight of the network
delta: 1.0e-4   # the margin: [delta, 1 - delta]^2 on the unit square
