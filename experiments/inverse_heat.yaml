# Find a quadratic heat source from 1,000 temperatures, which finite elements computed for 60*(x + y).
defaults:
  - preset: paper
  - override /sampler: delaunay
geometry:
  vertices: [[0, 0], [1, 0], [1, 0.5], [0.5, 1], [0, 0.5]]
boundary:
  edges: [0, 0, sin(pi*(2*y - 1)), 0, 0]
pde:
  equation: -lap(u) = a0 + a1*x + a2*y + a3*x^2 + a4*y^2 + a5*x*y
unknowns: {a0: 0, a1: 0, a2: 0, a3: 0, a4: 0, a5: 0}
data: {file: data/inverse_heat.csv, weight: 1.0e+5}
reference:
  unknowns: {a0: 0, a1: 60, a2: 60, a3: 0, a4: 0, a5: 0}

trial: {scale: 1.0}
network: {width: 20, depth: 4}
sampler: {points: 1791}
optimizer:
  adam: {epochs: 10000}
  lbfgs: {epochs: 90000, history: 1500}   # a pair for each weight: the weighted data make this loss stiff
