"""The precise recipe: drawn sine units and corner functions, fitted by least squares."""
