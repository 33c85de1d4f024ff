# Laplace's equation beside a reentrant corner. u(0.99, 0.99) = 1.0267919261073 (Gopal and Trefethen).
geometry:
  vertices: [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]
boundary:
  value: x^2
pde:
  equation: lap(u) = 0
