"""The name under which configs and run folders know the precise recipe's optimizer."""

from tfi_cli.precise.sizes import LeastSquares

__all__ = ["LeastSquares"]
