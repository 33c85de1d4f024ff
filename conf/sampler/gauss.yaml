# Gauss grids that crowd into the corners.
_target_: tfi_cli.geometry.samplers.CornerGauss
points: null   # in step with the wide layer, or 2,000 for a deep network
