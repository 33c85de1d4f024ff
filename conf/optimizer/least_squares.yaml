# Gauss-Newton by QR, for the layers on the pieces.
_target_: tfi_cli.training.sizes.LeastSquares
iterations: 40       # of Newton's method in each solve, and of a fit
max_seconds: null    # 60; 300 for a system, 900 in time
max_megabytes: 8000   # for the factors of all pieces; refinement also keeps to half of the machine's memory
