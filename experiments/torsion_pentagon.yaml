# Torsion of a pentagonal bar. At the obtuse corners u goes as r^(4/3).
geometry:
  vertices: [[0, 0], [1, 0], [1, 0.5], [0.5, 1], [0, 0.5]]
boundary:
  value: 0
pde:
  equation: -lap(u) = 1
