# A regular polygon; set geometry.regular.sides.
regular: {sides: 6, radius: 1}
