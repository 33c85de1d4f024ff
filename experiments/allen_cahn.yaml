# The Allen-Cahn equation with periodic ends: two phases part, with thin walls between them.
geometry: {interval: [-1, 1]}
boundary: {value: periodic}
pde: {equation: u_t = 1e-4*u_xx + 5*u - 5*u^3}
initial: x^2*cos(pi*x)
time: {end: 1}
