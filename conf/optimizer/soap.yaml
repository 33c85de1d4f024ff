# SOAP alone: Adam in the eigenbases of Shampoo's preconditioners.
_target_: tfi_cli.training.soap.SOAP
epochs: 5000
lr: 3.0e-3
decay: 0.999   # per mini-batch
batch_size: null
viscosity: 0.0   # for first-order equations, in widths of the polygon
frequency: 4     # steps between renewals of its bases
