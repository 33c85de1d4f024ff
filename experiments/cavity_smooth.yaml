# The cavity with a lid whose speed is a parabola: the case NS 2d-C of PINNacle (Hao and others, arXiv:2306.08827).
geometry:
  rectangle: [[0, 0], [1, 1]]
  names: {lid: [3]}
pde: navier_stokes
constants: {mu: 1/100}
boundary:
  value: [u = 0, v = 0]
  named:
    lid: [u = 4*x*(1 - x), v = 0]
constraints: ["at(p, 0.5, 0.5) = 0"]
