# Scrambled Sobol points.
_target_: tfi_cli.geometry.samplers.Sobol
points: 1000
delta: 1.0e-4
