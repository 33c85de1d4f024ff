# Laplace's equation on the unit square, the paper's first example.
defaults:
  - preset: paper
geometry:
  vertices: [[0, 0], [1, 0], [1, 1], [0, 1]]
boundary:
  edges: [0, 0, sin(pi*x), 0]
pde:
  equation: lap(u) = 0
exact: sinh(pi*y)*sin(pi*x)/sinh(pi)

trial: {scale: 1.0}
network: {width: 20, depth: 2}
sampler: {points: 100, delta: 1.0e-4}
optimizer:
  adam: {epochs: 1000}
  lbfgs: {epochs: 4000}
