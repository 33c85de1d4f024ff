"""The precise recipe: on each convex piece, drawn sine units and corner functions, fitted by least squares."""
