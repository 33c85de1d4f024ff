# A string in two of its modes: the case Wave 1d of PINNacle (Hao and others, arXiv:2306.08827).
geometry: {interval: [0, 1]}
boundary: {value: 0}
pde: {equation: u_tt = 4*u_xx}
exact: sin(pi*x)*cos(2*pi*t) + sin(4*pi*x)*cos(8*pi*t)/2
initial: exact
time: {end: 1}
