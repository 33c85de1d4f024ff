# The paper's pentagon.
vertices: [[0, 0], [1, 0], [1, 0.5], [0.5, 1], [0, 0.5]]
