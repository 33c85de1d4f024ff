"""Changes to the config of a run that is resumed, such that it ends as if it had always had them."""

from copy import deepcopy

from tfi_cli.config.documents import Config
from tfi_cli.errors import InputError, brief, suggest
from tfi_cli.progress import State

_FREE = ("tolerance", "log_every", "checkpoint_seconds", "plots", "threads", "outputs", "lines", "name")
_BUDGETS = ("epochs", "max_seconds", "max_megabytes", "iterations")
_WARM = "Start a new run with init_from=RUN instead."


def _check_phase(optimizer: Config, path: list[str], value: object, state: State) -> None:
    """Only a budget may change, and only of the present phase or a later one."""
    key, phases = ".".join(["optimizer", *path]), [name for name, own in optimizer.items() if isinstance(own, dict)]
    section = optimizer.get(path[0]) if len(path) == 2 else optimizer if len(path) == 1 else None
    if not isinstance(section, dict) or path[-1] not in section:
        known = [f"optimizer.{name}.epochs" for name in phases] or [
            f"optimizer.{b}" for b in _BUDGETS if b in optimizer
        ]
        raise InputError(f"{key} is not a key of this run. {suggest(key, known)}")
    if "phase" not in state:
        return
    running = [name for name in phases if optimizer[name].get("epochs")]
    present = running[min(state["phase"], len(running) - 1)] if running else None
    order = phases.index(path[0]) - phases.index(present) if present and len(path) == 2 else 0
    if order < 0 or (order == 0 and path[-1] != "epochs"):
        raise InputError(f"{key}: that would change epochs that are already spent. {_WARM}")
    if order == 0 and isinstance(value, int | float) and value < max(state["epoch"], 1):
        raise InputError(f"{key}: {value:,} is fewer than the {state['epoch']:,} that are spent. Give the new total.")


def extended(config: Config, changes: Config, state: State) -> Config:
    """`changes` have dotted keys, and `state` is that of the last checkpoint."""
    new = deepcopy(config)
    for key, value in changes.items():
        head, *path = parts = key.split(".")
        if head == "optimizer" and path:
            _check_phase(config["optimizer"], path, value, state)
        elif head not in _FREE:
            raise InputError(
                f"{key}: {brief(value)} would make this another run. Resuming may change the optimizer's budget, "
                f"and {', '.join(_FREE)}. {_WARM}"
            )
        section = new
        for part in parts[:-1]:
            if not isinstance(section := section.setdefault(part, {}), dict):
                raise InputError(f"{key}: {part} has no keys. Give it one value.")
        section[parts[-1]] = value
    return new
