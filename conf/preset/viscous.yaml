# What precise becomes for a first-order equation: a tanh network, with vanishing viscosity.
defaults:
  - trial: tfi
  - network: mlp
  - sampler: sobol   # a lattice has straight gaps, in which a sharp network can hide a step
optimizer: vanishing_viscosity
network: {width: 16, depth: 3}
sampler: {points: 2000, delta: 0}
trial: {scale: null}
