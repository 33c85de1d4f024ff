# For tfi show: with mean value coordinates, lap(g) diverges at two vertices.
geometry:
  vertices: [[0, 0], [1, 0], [1, 1], [0, 1]]
boundary:
  edges: [sin(4*pi*x), 0, 0, 0]
pde:
  equation: lap(u) = 0
trial: {coordinates: mean_value}
