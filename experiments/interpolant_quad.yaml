# For tfi show: the paper's interpolant on a quadrilateral.
geometry:
  vertices: [[0, 0], [2, 0], [1, 1], [0, 1]]
boundary:
  edges: [sin(pi*x), (x - 1)*(2 - x), x*(e - exp(x)), 0]
pde:
  equation: lap(u) = 0
