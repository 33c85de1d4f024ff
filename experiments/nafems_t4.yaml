# NAFEMS T4: a fixed, two convecting and an insulated edge. The target is u(0.6, 0.2) = 18.3.
geometry:
  vertices: [[0, 0], [0.6, 0], [0.6, 1], [0, 1]]
boundary:
  edges: [100, -k*u_n = h*u, -k*u_n = h*u, u_n = 0]
pde:
  equation: lap(u) = 0
constants: {k: 52, h: 750}
