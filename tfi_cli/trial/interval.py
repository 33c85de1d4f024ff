"""The trial function in one dimension."""

import torch
from torch import Tensor, nn

from tfi_cli.errors import InputError


class IntervalTrial(nn.Module):
    """u = N + L[B - N] on `interval`, with u equal to `values` at its ends. N maps (M, 1) to (M,) or (M, 1)."""

    def __init__(
        self, network: nn.Module, interval: tuple[float, float] = (-1, 1), values: tuple[float, float] = (0, 0)
    ) -> None:
        super().__init__()
        if not interval[0] < interval[1]:
            raise InputError(f"interval: {interval} is empty. Give (start, end) with start < end.")
        self.network, self.interval, self.values = network, interval, values

    def forward(self, x: Tensor) -> Tensor:
        start, end = self.interval
        outputs = self.network(torch.cat([x.new_tensor(self.interval), x.flatten()])[:, None]).flatten()
        t = (x.flatten() - start) / (end - start)
        lifted = (1 - t) * (self.values[0] - outputs[0]) + t * (self.values[1] - outputs[1])
        return (outputs[2:] + lifted).reshape(x.shape)
