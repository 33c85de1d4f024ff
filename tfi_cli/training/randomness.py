"""The global generators that a training draws from. A user's dropout draws from that of its own device."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import torch

from tfi_cli.progress import State


@dataclass(frozen=True)
class Generators:
    """The CPU's generator and, if `device` is a GPU, that one's. Other GPUs are left alone."""

    device: torch.device

    @property
    def _on_gpu(self) -> bool:
        return self.device.type == "cuda"

    @contextmanager
    def borrowed(self) -> Iterator[None]:
        """Afterwards they are as the caller left them."""
        before = self.state()
        try:
            yield
        finally:
            self.restore(before)

    def seed(self, seed: int) -> torch.Generator:
        """Returns the CPU's."""
        if self._on_gpu:
            with torch.cuda.device(self.device):
                torch.cuda.manual_seed(seed)
        return torch.default_generator.manual_seed(seed)

    def state(self) -> State:
        on_gpu = {"cuda_random": torch.cuda.get_rng_state(self.device)} if self._on_gpu else {}
        return {"random": torch.get_rng_state(), **on_gpu}

    def restore(self, state: State) -> None:
        """A training may go on with another device than it began on; the GPU's generator then stays as it is."""
        torch.set_rng_state(state["random"])
        if self._on_gpu and "cuda_random" in state:
            torch.cuda.set_rng_state(state["cuda_random"], self.device)
