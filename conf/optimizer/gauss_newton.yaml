# Levenberg-Marquardt on all weights of a deep network.
_target_: tfi_cli.training.levenberg.GaussNewton
epochs: 200
viscosity: 0.0   # for first-order equations, in widths of the polygon
add_points: 0    # drawn at the start, where the residual is largest
