# A square membrane vibrates in two of its modes, for ten periods of the slower one.
geometry: square
boundary: {value: 0}
pde: {equation: u_tt = lap(u)}
exact: sin(pi*x)*(sin(pi*y)*cos(sqrt(2)*pi*t) + sin(2*pi*y)*cos(sqrt(5)*pi*t)/2)
initial: exact
time: {end: 10*sqrt(2)}
outputs:
  probe: at(u, 0.5, 0.25)
