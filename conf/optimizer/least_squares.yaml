# Gauss-Newton by QR, for the wide layer.
_target_: tfi_cli.training.sizes.LeastSquares
iterations: 40       # at each size, for a nonlinear equation
max_seconds: 60
max_megabytes: 640   # for the Jacobian's block and its factor
