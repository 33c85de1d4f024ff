# A block with hot and cold pipes warms up: the case Heat 2d-CG of PINNacle (Hao and others, arXiv:2306.08827).
geometry:
  rectangle: [[-8, -12], [8, 12]]
  holes:
    hot1: {circle: {center: [-4, -9], radius: 1}}
    hot2: {circle: {center: [-4, -3], radius: 1}}
    hot3: {circle: {center: [-4, 3], radius: 1}}
    hot4: {circle: {center: [-4, 9], radius: 1}}
    hot5: {circle: {center: [4, -9], radius: 1}}
    hot6: {circle: {center: [4, -3], radius: 1}}
    hot7: {circle: {center: [4, 3], radius: 1}}
    hot8: {circle: {center: [4, 9], radius: 1}}
    hot9: {circle: {center: [0, -6], radius: 1}}
    hot10: {circle: {center: [0, 0], radius: 1}}
    hot11: {circle: {center: [0, 6], radius: 1}}
    cold1: {circle: {center: [-3.2, -6], radius: 0.4}}
    cold2: {circle: {center: [-3.2, 0], radius: 0.4}}
    cold3: {circle: {center: [-3.2, 6], radius: 0.4}}
    cold4: {circle: {center: [3.2, -6], radius: 0.4}}
    cold5: {circle: {center: [3.2, 0], radius: 0.4}}
    cold6: {circle: {center: [3.2, 6], radius: 0.4}}
boundary:
  value: u_n = 0.1 - u
  named:
    hot1: u_n = 5 - u
    hot2: u_n = 5 - u
    hot3: u_n = 5 - u
    hot4: u_n = 5 - u
    hot5: u_n = 5 - u
    hot6: u_n = 5 - u
    hot7: u_n = 5 - u
    hot8: u_n = 5 - u
    hot9: u_n = 5 - u
    hot10: u_n = 5 - u
    hot11: u_n = 5 - u
    cold1: u_n = 1 - u
    cold2: u_n = 1 - u
    cold3: u_n = 1 - u
    cold4: u_n = 1 - u
    cold5: u_n = 1 - u
    cold6: u_n = 1 - u
pde: {equation: u_t = lap(u)}
initial: 0
time: {end: 3}
