# Sine units and corner functions on convex pieces, by least squares, refined to the tolerance.
defaults:
  - trial: tfi
network: wide
sampler: gauss
optimizer: least_squares
trial: {corners: true, jumps: true, scale: null}
pde: {loss: null}
parameter_samples: null
