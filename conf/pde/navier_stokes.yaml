# @package _global_
# Incompressible flow with the viscosity mu, the density rho (1 unless given), and the body force fx, fy.
fields: [u, v, p]
definitions:
  rho: 1
  fx: 0
  fy: 0
  sxx: 2*mu*u_x - p
  syy: 2*mu*v_y - p
  sxy: mu*(u_y + v_x)
  tx: sxx*n_x + sxy*n_y
  ty: sxy*n_x + syy*n_y
  vorticity: v_x - u_y
  speed: sqrt(u^2 + v^2)
pde:
  equations:
    - rho*(u*u_x + v*u_y) = div([sxx, sxy]) + fx
    - rho*(u*v_x + v*v_y) = div([sxy, syy]) + fy
    - u_x + v_y = 0
