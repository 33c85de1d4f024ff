# The paper's quadrilateral.
vertices: [[0, 0], [1, 0], [1, 0.5], [0, 1]]
