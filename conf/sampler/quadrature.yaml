# Xiao-Gimbutas rules on a Delaunay mesh, for the Ritz loss.
_target_: tfi_cli.geometry.samplers.Quadrature
cells: 400
order: 5
