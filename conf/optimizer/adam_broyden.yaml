# Adam, then self-scaled Broyden.
_target_: tfi_cli.training.phase.in_order
adam:
  _target_: tfi_cli.training.adam.Adam
  epochs: 1000
  lr: 1.0e-3
  decay: 1.0   # per mini-batch
  batch_size: null
  viscosity: 0.0   # for first-order equations, in widths of the polygon
broyden:
  _target_: tfi_cli.training.broyden.Broyden
  epochs: 4000
  iterations: 1    # line searches in an epoch
  log_loss: false   # true searches along the logarithm of the loss
