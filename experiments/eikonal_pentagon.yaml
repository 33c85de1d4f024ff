# The distance to a pentagon's boundary. Viscosity during Adam, our addition, picks the positive solution.
defaults:
  - preset: paper
  - override /sampler: delaunay
geometry:
  vertices: [[0, 0], [1, 0], [1, 0.5], [0.5, 1], [0, 0.5]]
boundary:
  value: 0
pde:
  equation: norm(grad(u)) = 1
exact: min(y, 1 - x, (1.5 - x - y)/sqrt(2), (0.5 + x - y)/sqrt(2), x)

trial: {scale: 1.0}
network: {width: 30, depth: 4}
sampler: {points: 14382}
optimizer:
  adam: {epochs: 2000, viscosity: 0.3}
  lbfgs: {epochs: 5000}
