# A sine layer with drawn weights on each piece. Layers grow and pieces are cut until the tolerance is met.
_target_: tfi_cli.trial.waves.Wide
units: null    # on each piece; with radius too, nothing is refined
radius: null   # the largest wavenumber, times the piece's diameter
