# A nonlinear Poisson equation with a manufactured solution.
defaults:
  - preset: paper
  - override /sampler: delaunay
geometry:
  vertices: [[0, 0], [1, 0], [1, 1], [0, 1]]
boundary:
  value: exact
pde:
  equation: lap(u) - exp(u) = lap(exact) - exp(exact)
exact: 1 + sin(4*pi*x)*cos(4*pi*y)

trial: {scale: 1.0}
network: {width: 30, depth: 2}
sampler: {points: 5046}
optimizer:
  adam: {epochs: 10000}
  lbfgs: {epochs: 20000}
