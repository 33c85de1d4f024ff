# For tfi show: the paper's interpolant on a pentagon.
geometry:
  vertices: [[0, 0], [1, 0], [1, 1], [0.5, 2], [0, 1]]
boundary:
  edges: [-sin(4*pi*x), 4*y*(1 - y), y - 1, 1, y^2]
pde:
  equation: lap(u) = 0
