# A deep sine network, with SIREN's initial weights.
_target_: tfi_cli.trial.networks.Siren
width: 20
depth: 2
frequency: 10
widths: null   # a list, in place of width and depth
