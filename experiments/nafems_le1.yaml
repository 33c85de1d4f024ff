# NAFEMS LE1: a quarter of an elliptic membrane, pulled outwards by 10 MPa. The target is 92.7 MPa at (2, 0).
geometry:
  vertices: [[2, 0], [3.25, 0], [0, 2.75], [0, 1]]
  curves:
    2: {x: 3.25*cos(s), y: 2.75*sin(s), s: [0, pi/2]}
    4: {x: 2*cos(s), y: sin(s), s: [0, pi/2]}
pde: plane_stress
constants: {E: 210e3, nu: 0.3}
boundary:
  edges: [[tx = 0, v = 0], [tx = 10*n_x, ty = 10*n_y], [u = 0, ty = 0], [tx = 0, ty = 0]]
outputs:
  target: at(syy, 2, 0)
