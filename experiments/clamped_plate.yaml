# A clamped square plate under an even pressure. Taylor and Govindjee give 0.001265319087 for its deflection.
geometry: square
pde: plate
constants: {D: 1, nu: 0.3, q: 1}
boundary:
  value: [w = 0, w_n = 0]
outputs:
  deflection: at(w, 0.5, 0.5)
  edge_moment: at(mxx, 0, 0.5)
