# The unit right triangle.
vertices: [[0, 0], [1, 0], [0, 1]]
