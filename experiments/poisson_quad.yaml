# Poisson's equation on a quadrilateral, with a quadratic solution.
defaults:
  - preset: paper
  - override /sampler: mapped_grid
geometry:
  vertices: [[0, 0], [1, 0], [1, 0.5], [0, 1]]
boundary:
  value: exact
pde:
  equation: -lap(u) = 2
exact: (1 - y)*(-2 + 2*x + y)

trial: {scale: 1.0}
network: {width: 20, depth: 2}
sampler: {points: 100}
optimizer:
  adam: {epochs: 1000}
  lbfgs: {epochs: 4000}
