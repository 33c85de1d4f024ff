# For tfi show: the paper's interpolant on a regular octagon.
geometry:
  regular: {sides: 8, radius: 1}
boundary:
  value: -sin(4*pi*(x^2 + y^2))
pde:
  equation: lap(u) = 0
