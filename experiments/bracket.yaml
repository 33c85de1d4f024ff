# A steel bracket from a drawing, heated through its bolts. Its layers name the edges. Millimetres, watts and Celsius.
geometry:
  file: data/bracket.dxf
constants: {k: 0.045, h: 2.5e-4}
boundary:
  named:
    wall: 20
    bolts: 90
    slot: u_n = 0
    air: -k*u_n = h*(u - 20)
pde:
  equation: div(k*grad(u)) = 0
outputs:
  into_the_wall: integral(-k*u_n, wall)
tolerance: 1e-7
