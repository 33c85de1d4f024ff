# The same by deep Ritz. The exact energy is 103/48; the paper tries sampler.order 2, 3, 5, 6 and 7.
defaults:
  - poisson_quad
  - override /sampler: quadrature
pde: {loss: ritz}
sampler: {cells: 1290, order: 6}
optimizer:
  adam: {epochs: 500}
  lbfgs: {epochs: 500}
