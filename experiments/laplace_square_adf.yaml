# The same with an approximate distance function, whose Laplacian diverges at the vertices.
defaults:
  - laplace_square
  - override /trial: adf
trial: {scale: 1.0}
