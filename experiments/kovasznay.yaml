# Kovasznay's flow behind a grid at Re = 40, which is known in closed form.
geometry:
  rectangle: [[-0.5, -0.5], [1, 0.5]]
pde: navier_stokes
constants: {mu: 1/40, decay: 1/(2*mu) - sqrt(1/(4*mu^2) + 4*pi^2)}
exact:
  u: 1 - exp(decay*x)*cos(2*pi*y)
  v: decay/(2*pi)*exp(decay*x)*sin(2*pi*y)
  p: (1 - exp(2*decay*x))/2
boundary: exact
constraints: ["at(p, 0, 0) = 0"]
