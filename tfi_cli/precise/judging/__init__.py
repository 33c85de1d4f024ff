"""The error of a solve, from its residuals at fresh points."""
