"""What the solver on pieces costs: beside NGSolve, and as the shape grows."""
