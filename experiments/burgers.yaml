# Burgers' equation: a shock forms at x = 0. It is a case of PINNacle (Hao and others, arXiv:2306.08827).
geometry: {interval: [-1, 1]}
boundary: {value: 0}
pde: {equation: u_t + u*u_x = 0.01/pi*u_xx}
initial: -sin(pi*x)
time: {end: 1}
outputs:
  steepest: minimum(u_x)
