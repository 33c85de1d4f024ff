"""The functions and the rows on each piece, and the least squares of all together."""
