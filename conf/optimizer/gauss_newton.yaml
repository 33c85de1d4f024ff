# Levenberg-Marquardt on all weights of a deep network.
_target_: tfi_cli.training.levenberg.GaussNewton
epochs: 200
viscosity: 0.0
