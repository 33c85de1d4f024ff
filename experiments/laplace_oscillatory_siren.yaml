# The same with sine activations.
defaults:
  - laplace_oscillatory
  - override /network: siren
network: {width: 40, depth: 4}
