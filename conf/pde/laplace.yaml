# lap(u) = 0
equation: lap(u) = 0
