# Self-scaled Broyden alone, with a dense inverse Hessian.
_target_: tfi_cli.training.broyden.Broyden
epochs: 4000
iterations: 1    # line searches in an epoch
log_loss: false   # true searches along the logarithm of the loss
