# One model for a family of quadrilaterals. The paper gives no schedule, so this one is ours.
defaults:
  - preset: paper
  - override /sampler: mapped_grid
parameters: {p: [0, 1]}
geometry:
  vertices: [[0, 0], [1, 0], [1, (1 + p)/2], [0, 1]]
boundary:
  value: 0
pde:
  equation: lap(u) = lap(exact)
exact: 15*x*y*(1 - x)*(2 + p*x - x - 2*y)

trial: {scale: 1.0}
network: {width: 20, depth: 4}
sampler: {points: 484, weighted: true}   # for each of p = 0, 0.1, ..., 1
optimizer:
  adam: {epochs: 1000}
  lbfgs: {epochs: 9000}
