# A tanh network with corner functions, by Levenberg-Marquardt.
defaults:
  - trial: tfi
  - sampler: gauss
network: mlp
optimizer: gauss_newton
sampler: {points: 800}
trial: {corners: true, jumps: true, scale: null}
