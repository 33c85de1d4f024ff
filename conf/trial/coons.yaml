# The same with the bilinear Coons patch, on rectangles.
_target_: tfi_cli.trial.functions.Coons
corners: false
jumps: false
scale: null
inputs: auto
