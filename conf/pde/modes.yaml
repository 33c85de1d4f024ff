# The lowest six eigenpairs of -lap.
equation: -lap(u) = eigenvalue*u
modes: 6
