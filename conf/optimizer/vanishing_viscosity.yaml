# Levenberg-Marquardt with vanishing viscosity, for first-order equations.
_target_: tfi_cli.training.phase.in_order
stage1: {_target_: tfi_cli.training.levenberg.GaussNewton, viscosity: 0.3, epochs: 15}
stage2: {_target_: tfi_cli.training.levenberg.GaussNewton, viscosity: 0.1, epochs: 15}
stage3: {_target_: tfi_cli.training.levenberg.GaussNewton, viscosity: 0.03, epochs: 20}
stage4: {_target_: tfi_cli.training.levenberg.GaussNewton, viscosity: 0.01, epochs: 25}
stage5: {_target_: tfi_cli.training.levenberg.GaussNewton, viscosity: 0.004, epochs: 30}
stage6: {_target_: tfi_cli.training.levenberg.GaussNewton, viscosity: 0.0015, epochs: 35}
