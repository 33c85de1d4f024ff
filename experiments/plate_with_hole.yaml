# A steel strip with a round hole, pulled with 100 MPa. Only the constraints hold it.
geometry:
  rectangle: [[-0.2, -0.05], [0.2, 0.05]]
  names: {ends: [2, 4]}
  holes:
    hole: {circle: {radius: 0.025}}
pde: plane_stress
constants: {E: 210e9, nu: 0.3, pull: 100e6}
boundary:
  value: [tx = 0, ty = 0]
  named:
    ends: [tx = pull*n_x, ty = 0]
constraints: ["mean(u) = 0", "mean(v) = 0", "mean(v_x - u_y) = 0"]
outputs:
  concentration: maximum(von_mises, hole)/pull
