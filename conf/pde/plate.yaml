# @package _global_
# A thin plate of one stiffness D and Poisson's ratio nu, under the pressure q.
fields: [w]
definitions:
  mxx: -D*(w_xx + nu*w_yy)
  myy: -D*(w_yy + nu*w_xx)
  mxy: -D*(1 - nu)*w_xy
  mn: mxx*n_x^2 + 2*mxy*n_x*n_y + myy*n_y^2
pde:
  equation: D*lap(lap(w)) = q
