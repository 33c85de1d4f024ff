# -lap(u) = 1
equation: -lap(u) = 1
