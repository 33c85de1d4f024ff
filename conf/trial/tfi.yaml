# g + N - L[N], with the transfinite interpolant.
_target_: tfi_cli.trial.functions.Transfinite
corners: false   # add the singular functions of the vertices
jumps: false     # allow the data to jump at vertices
scale: null      # multiplies N; null estimates it, and makes training independent of units
coordinates: auto   # wachspress where they exist, else harmonic; or mean_value, on quadrilaterals
inputs: auto        # what N sees: all coordinates, xy, both, or a reduced set
