# The modes of an L-shaped membrane. The first eigenvalue is 9.6397238440219 (Betcke and Trefethen).
geometry:
  vertices: [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]
boundary:
  value: 0
pde:
  equation: -lap(u) = eigenvalue*u
  modes: 6
