# NAFEMS T3: a steel wall whose face follows a sine. The target is 36.6 degrees, 20 mm inside it after 32 s.
geometry: {interval: [0, 0.1]}
boundary: {edges: [0, 100*sin(pi*t/40)]}
pde: {equation: 7200*440.5*u_t = 35*u_xx}
initial: 0
time: {end: 32}
outputs:
  target: at(u, 0.08)
