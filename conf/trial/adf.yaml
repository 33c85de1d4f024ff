# g + phi N, with an approximate distance function phi.
_target_: tfi_cli.trial.functions.Distance
corners: false
jumps: false
scale: null
inputs: auto
