"""Neural PDE solver for plane shapes, systems and time, with Dirichlet conditions that hold exactly."""

from contextlib import nullcontext
from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Each name is imported on first use, so that `tfi --help` does not wait for torch.
_HOMES = {
    "InputError": "errors",
    "IntervalTrial": "trial.interval",
    "MLP": "trial.networks",
    "Solution": "api",
    "SolveError": "errors",
    "load": "api",
    "solve": "api",
    "trial_function": "api",
}
__all__ = ["MLP", "InputError", "IntervalTrial", "Solution", "SolveError", "load", "solve", "trial_function"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    # A module's constants must not become inference tensors, or land on a caller's default device.
    with nullcontext() if _HOMES[name] == "errors" else import_module(f"{__name__}.ambient").plain_torch():
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
