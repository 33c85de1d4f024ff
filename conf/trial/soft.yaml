# N alone, with a penalty on the Dirichlet mismatch.
_target_: tfi_cli.trial.functions.Soft
penalty: 100
corners: false
scale: null
inputs: auto
