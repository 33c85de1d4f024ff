"""Where tfi finds itself: the machine's memory, and the settings that a caller's program has given torch."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import torch


def machine_bytes() -> float:
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 16e9


@contextmanager
def plain_torch() -> Iterator[None]:
    """Autograd on, new tensors on the CPU, no autocast and no half precision. Also a decorator.

    Only what differs is changed: a default device slows every call of torch, and all threads share the default dtype.
    A default of float64 stays, since a user's network may count on it and nothing of ours depends on it.
    """
    with ExitStack() as stack:
        stack.enter_context(torch.inference_mode(False))
        stack.enter_context(torch.enable_grad())
        if not torch.empty(0).is_cpu:
            stack.enter_context(torch.device("cpu"))
        for device in filter(torch.is_autocast_enabled, ("cpu", "cuda")):
            stack.enter_context(torch.autocast(device, enabled=False))
        if (dtype := torch.get_default_dtype()) not in (torch.float32, torch.float64):
            stack.callback(torch.set_default_dtype, dtype)
            torch.set_default_dtype(torch.float32)
        yield
