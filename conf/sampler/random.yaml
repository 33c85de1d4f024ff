# Uniform random points.
_target_: tfi_cli.geometry.samplers.Random
points: 1000
delta: 1.0e-4
