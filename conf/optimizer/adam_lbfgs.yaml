# The paper's schedule: Adam, then L-BFGS on the logarithm of the loss.
_target_: tfi_cli.training.phase.in_order
adam:
  _target_: tfi_cli.training.adam.Adam
  epochs: 1000
  lr: 1.0e-3
  decay: 1.0         # per mini-batch
  batch_size: null
  viscosity: 0.0     # for first-order equations, in widths of the polygon
lbfgs:
  _target_: tfi_cli.training.lbfgs.LBFGS
  epochs: 4000
  iterations: 1      # line searches in an epoch
  history: 400
  log_loss: null     # true for a sum of squares, false for an energy
