# Adam alone.
_target_: tfi_cli.training.adam.Adam
epochs: 5000
lr: 1.0e-3
decay: 1.0   # per mini-batch
batch_size: null
viscosity: 0.0   # for first-order equations, in widths of the polygon
