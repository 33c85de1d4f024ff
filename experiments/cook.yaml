# Cook's membrane: a tapered panel, clamped on the left and sheared on the right. The published deflection is 23.97.
geometry:
  vertices: [[0, 0], [48, 44], [48, 60], [0, 44]]
  names: {loaded: [2], wall: [4]}
pde: plane_stress
constants: {E: 1, nu: 1/3}
boundary:
  value: [tx = 0, ty = 0]
  named:
    loaded: [tx = 0, ty = 1/16]
    wall: [u = 0, v = 0]
outputs:
  deflection: at(v, 48, 52)
