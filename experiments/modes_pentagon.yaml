# The lowest six modes of the regular pentagon of area pi.
geometry:
  regular: {sides: 5, radius: sqrt(2*pi/(5*sin(2*pi/5)))}
boundary:
  value: 0
pde:
  equation: -lap(u) = eigenvalue*u
  modes: 6
