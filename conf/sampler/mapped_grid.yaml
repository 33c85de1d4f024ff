# An even grid, mapped isoparametrically to a quadrilateral.
_target_: tfi_cli.geometry.samplers.MappedGrid
points: 100
delta: 1.0e-4
weighted: false   # whether the loss carries the Jacobian
