# L-BFGS alone.
_target_: tfi_cli.training.lbfgs.LBFGS
epochs: 4000
iterations: 1    # line searches in an epoch
history: 400
log_loss: null   # true for a sum of squares, false for an energy
