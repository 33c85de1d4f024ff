# The paper's network.
_target_: tfi_cli.trial.networks.MLP
width: 20
depth: 2
widths: null       # a list, in place of width and depth
activation: tanh   # or sin, silu, gelu, softplus
fourier: 0         # random frequencies, whose sines and cosines join the inputs
fourier_scale: 1.0 # their standard deviation, in cycles for a unit of input
