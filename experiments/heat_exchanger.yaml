# A block with hot and cold pipes warms up: the case Heat 2d-CG of PINNacle (Hao and others, arXiv:2306.08827).
# It is symmetric about both axes, so this is its upper right quarter.
geometry:
  vertices: [[1, 0], [2.8, 0], [3.6, 0], [8, 0], [8, 12], [0, 12], [0, 7], [0, 5], [0, 1]]
  curves: {2: {through: [3.2, 0.4]}, 7: {through: [1, 6]}, 9: {center: [0, 0]}}
  names: {mirrors: [1, 3, 6, 8], outside: [4, 5], cold: [2]}
  holes:
    low: {circle: {center: [4, 3], radius: 1}}
    high: {circle: {center: [4, 9], radius: 1}}
    small: {circle: {center: [3.2, 6], radius: 0.4}}
boundary:
  value: u_n = 5 - u
  named: {mirrors: u_n = 0, outside: u_n = 0.1 - u, cold: u_n = 1 - u, small: u_n = 1 - u}
pde: {equation: u_t = lap(u)}
initial: 0
time: {end: 3}
tolerance: 1e-5
