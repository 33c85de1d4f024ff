"""The triangular factor of a tall matrix whose rows arrive in blocks."""

import torch
from torch import Tensor


class Triangle:
    """R of A = QR, holding at most `block` rows of A besides R. Blocks are given transposed, (columns, rows)."""

    def __init__(self, columns: int, rows: int, block: int, like: Tensor) -> None:
        self.buffer = like.new_empty(columns, max(columns + 1, min(rows, columns + block)))
        self.squares = like.new_zeros(columns)
        self.filled = 0

    def add(self, block: Tensor) -> None:
        self.squares += torch.linalg.vector_norm(block, dim=1) ** 2
        while block.shape[1]:
            if self.filled == self.buffer.shape[1]:
                self.compress()
            count = min(block.shape[1], self.buffer.shape[1] - self.filled)
            self.buffer[:, self.filled : self.filled + count] = block[:, :count]
            self.filled, block = self.filled + count, block[:, count:]

    def norms(self) -> Tensor:
        """The length of each column so far, or 1 for a column of zeros."""
        return torch.where(self.squares > 0, self.squares.sqrt(), 1)

    def compress(self) -> Tensor:
        """R, which also replaces the rows so far."""
        columns = len(self.buffer)
        self.buffer[:, self.filled : columns] = 0
        rows = self.buffer[:, : max(self.filled, columns)].T
        torch.geqrf(rows, out=(rows, rows.new_empty(columns)))
        self.filled = columns
        return self.buffer[:, :columns].tril_().T
