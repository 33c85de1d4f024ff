# @package _global_
# The section of a long elastic body with the constants E and nu, and the body force fx, fy.
fields: [u, v]
definitions:
  fx: 0
  fy: 0
  sxx: E/((1 + nu)*(1 - 2*nu))*((1 - nu)*u_x + nu*v_y)
  syy: E/((1 + nu)*(1 - 2*nu))*((1 - nu)*v_y + nu*u_x)
  sxy: E/(2 + 2*nu)*(u_y + v_x)
  szz: nu*(sxx + syy)
  tx: sxx*n_x + sxy*n_y
  ty: sxy*n_x + syy*n_y
  von_mises: sqrt(((sxx - syy)^2 + (syy - szz)^2 + (szz - sxx)^2)/2 + 3*sxy^2)
pde:
  equations:
    - div([sxx, sxy]) + fx = 0
    - div([sxy, syy]) + fy = 0
