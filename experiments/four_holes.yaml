# A plate with four cold, round holes: the case Poisson 2d-C of PINNacle (Hao and others, arXiv:2306.08827).
geometry:
  rectangle: [[-0.5, -0.5], [0.5, 0.5]]
  holes:
    a: {circle: {center: [0.3, 0.3], radius: 0.1}}
    b: {circle: {center: [-0.3, 0.3], radius: 0.1}}
    c: {circle: {center: [-0.3, -0.3], radius: 0.1}}
    d: {circle: {center: [0.3, -0.3], radius: 0.1}}
boundary:
  value: 1
  named: {a: 0, b: 0, c: 0, d: 0}
pde:
  equation: lap(u) = 0
