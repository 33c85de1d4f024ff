# Latin hypercube points.
_target_: tfi_cli.geometry.samplers.LatinHypercube
points: 1000
delta: 1.0e-4
