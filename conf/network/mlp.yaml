# The paper's tanh network.
_target_: tfi_cli.trial.networks.MLP
width: 20
depth: 2
