"""Work on pieces, shared out among threads. A piece's matrices are too small for LAPACK to share them out itself."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
import torch

Result = TypeVar("Result")
LEAST_EACH = 2  # pieces for a thread, below which one large piece would keep the others waiting


def _work_alone() -> None:
    torch.get_num_threads()  # which sets this thread up, and would otherwise undo the next line later
    torch.set_num_threads(1)
    torch.set_grad_enabled(False)


def on_each(function: Callable[..., Result], *arguments: Iterable[Any]) -> list[Result]:
    """As `map`, for calls that share nothing that they change."""
    calls, threads = list(zip(*arguments, strict=True)), torch.get_num_threads()
    if threads == 1 or len(calls) < LEAST_EACH * threads:
        return [function(*call) for call in calls]
    pool = ThreadPoolExecutor(threads, initializer=_work_alone)
    errors: Any = np.geterr()  # each thread has its own

    def quietly(call: tuple[Any, ...]) -> Result:
        with np.errstate(**errors):
            return function(*call)

    try:
        return list(pool.map(quietly, calls))
    finally:
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(threads)  # for threads that start later
