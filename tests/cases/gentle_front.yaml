# A circular front, found by refinement.
geometry:
  vertices: [[0, 0], [1, 0], [1, 1], [0, 1]]
boundary:
  value: "exact"
pde:
  equation: "lap(u) = lap(exact)"
exact: "atan(12*(sqrt((x + 0.05)^2 + (y + 0.05)^2) - 0.7))"
tolerance: 1e-4
