# Gauss grids that crowd into the corners.
_target_: tfi_cli.geometry.samplers.CornerGauss
points: null   # inside each piece, in step with its layer; or 2,000 for a deep network
