# Five oscillations on each edge, which die out within a thin layer.
defaults:
  - preset: paper
  - override /sampler: delaunay
geometry:
  vertices: [[0, 0], [1, 0], [1, 1], [0, 1]]
boundary:
  edges: [sin(10*pi*x), sin(10*pi*y), sin(10*pi*x), sin(10*pi*y)]
pde:
  equation: lap(u) = 0
exact: (sin(10*pi*x)*cosh(10*pi*(y - 1/2)) + sin(10*pi*y)*cosh(10*pi*(x - 1/2)))/cosh(5*pi)

trial: {scale: 1.0}
network: {width: 40, depth: 4}
sampler: {points: 18000, refinement: 1, band: 0.1}
optimizer:
  adam: {epochs: 75000, batch_size: 3000, decay: 0.99999}
  lbfgs: {epochs: 5000}
