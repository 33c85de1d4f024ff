# Flow past a cylinder at Re = 20, case 2D-1 of Schaefer and Turek: drag 5.579535, lift 0.0106189, drop 0.117520.
geometry:
  rectangle: [[0, 0], [2.2, 0.41]]
  names: {outlet: [2], inlet: [4]}
  holes:
    body: {circle: {center: [0.2, 0.2], radius: 0.05}}
pde: navier_stokes
constants: {mu: 0.001}
boundary:
  value: [u = 0, v = 0]
  named:
    inlet: [u = 1.2*y*(0.41 - y)/0.41^2, v = 0]
    outlet: [mu*u_n = p*n_x, mu*v_n = p*n_y]
outputs:
  drag: -500*integral(tx, body)
  lift: -500*integral(ty, body)
  drop: at(p, 0.15, 0.2) - at(p, 0.25, 0.2)
