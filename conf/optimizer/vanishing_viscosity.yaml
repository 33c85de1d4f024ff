# Levenberg-Marquardt with vanishing viscosity, for first-order equations.
# As the ridges sharpen, each stage adds points where the residual is largest.
_target_: tfi_cli.training.phase.in_order
stage1: {_target_: tfi_cli.training.levenberg.GaussNewton, viscosity: 0.3, epochs: 12, add_points: 0}
stage2: {_target_: tfi_cli.training.levenberg.GaussNewton, viscosity: 0.1, epochs: 12, add_points: 0}
stage3: {_target_: tfi_cli.training.levenberg.GaussNewton, viscosity: 0.03, epochs: 15, add_points: 200}
stage4: {_target_: tfi_cli.training.levenberg.GaussNewton, viscosity: 0.01, epochs: 15, add_points: 300}
stage5: {_target_: tfi_cli.training.levenberg.GaussNewton, viscosity: 0.005, epochs: 15, add_points: 400}
stage6: {_target_: tfi_cli.training.levenberg.GaussNewton, viscosity: 0.003, epochs: 15, add_points: 400}
stage7: {_target_: tfi_cli.training.levenberg.GaussNewton, viscosity: 0.002, epochs: 15, add_points: 400}
stage8: {_target_: tfi_cli.training.levenberg.GaussNewton, viscosity: 0.0015, epochs: 12, add_points: 400}
stage9: {_target_: tfi_cli.training.levenberg.GaussNewton, viscosity: 0.0015, epochs: 8, add_points: 400}
