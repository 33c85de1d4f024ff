# Adam, then SOAP.
_target_: tfi_cli.training.phase.in_order
adam:
  _target_: tfi_cli.training.adam.Adam
  epochs: 1000
  lr: 1.0e-3
  decay: 1.0   # per mini-batch
  batch_size: null
  viscosity: 0.0   # for first-order equations, in widths of the polygon
soap:
  _target_: tfi_cli.training.soap.SOAP
  epochs: 5000
  lr: 3.0e-3
  decay: 0.999   # per mini-batch
  batch_size: null
  viscosity: 0.0   # for first-order equations, in widths of the polygon
  frequency: 4     # steps between renewals of its bases
