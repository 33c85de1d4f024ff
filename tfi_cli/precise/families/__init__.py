"""Problems with parameters: members at Chebyshev values, and their interpolation."""
