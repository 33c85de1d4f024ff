# One wide sine layer with drawn weights; it grows to the tolerance.
_target_: tfi_cli.trial.waves.Wide
units: null
radius: null   # the largest wavenumber, times the polygon's diameter
