# For tfi show: the paper's interpolant on a triangle.
geometry:
  vertices: [[0, 0], [1, 0], [0, 1]]
boundary:
  edges: [sin(pi*x), y*(1 - y), 0]
pde:
  equation: lap(u) = 0
