# A tanh network with corner functions unless there are parameters, by Levenberg-Marquardt.
defaults:
  - trial: tfi
  - sampler: gauss
network: mlp
optimizer: gauss_newton
sampler: {points: 800}
trial: {corners: null, jumps: true, scale: null}
