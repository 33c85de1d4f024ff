# A steel block with a bore, at 850 degrees, is put into oil at 60.
geometry:
  rectangle: [[0, 0], [0.08, 0.05]]
  holes:
    bore: {circle: {center: [0.025, 0.025], radius: 0.01}}
fields: [T]
constants: {k: 30, heat_capacity: 7800*600, h: 1500}
boundary: {value: -k*T_n = h*(T - 60)}
pde: {equation: heat_capacity*T_t = k*lap(T)}
initial: 850
time: {end: 120}
tolerance: 1e-4
outputs:
  core: at(T, 0.055, 0.025)
  average: mean(T)
