# The lid-driven cavity at Re = 100. Marchi and others give -0.2091491418 for u at its centre.
geometry:
  rectangle: [[0, 0], [1, 1]]
  names: {lid: [3]}
pde: navier_stokes
constants: {Re: 100, mu: 1/Re}
boundary:
  value: [u = 0, v = 0]
  named:
    lid: [u = 1, v = 0]
constraints: ["at(p, 0.5, 0.5) = 0"]
outputs:
  centre: at(u, 0.5, 0.5)
