# g + N - L[N], with the Wachspress transfinite interpolant.
_target_: tfi_cli.trial.functions.Transfinite
corners: false   # add the singular functions of the vertices
jumps: false     # allow the data to jump at vertices
scale: 1.0       # multiplies N; null estimates it from the problem
coordinates: wachspress   # or mean_value, on quadrilaterals
