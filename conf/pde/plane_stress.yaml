# @package _global_
# A thin elastic sheet with the constants E and nu, and the body force fx, fy.
fields: [u, v]
definitions:
  fx: 0
  fy: 0
  sxx: E/(1 - nu^2)*(u_x + nu*v_y)
  syy: E/(1 - nu^2)*(v_y + nu*u_x)
  sxy: E/(2 + 2*nu)*(u_y + v_x)
  tx: sxx*n_x + sxy*n_y
  ty: sxy*n_x + syy*n_y
  von_mises: sqrt(((sxx - syy)^2 + sxx^2 + syy^2)/2 + 3*sxy^2)
pde:
  equations:
    - div([sxx, sxy]) + fx = 0
    - div([sxy, syy]) + fy = 0
