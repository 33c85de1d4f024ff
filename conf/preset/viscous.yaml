# What precise becomes for a first-order equation: a tanh network, with vanishing viscosity.
defaults:
  - trial: tfi
  - sampler: delaunay
network: mlp
optimizer: vanishing_viscosity
sampler: {points: 4000}
trial: {scale: null}
