"""A deep network's section, and the contract that a user's class must keep: `Class(inputs, **keys)`."""

import inspect
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import nn

from tfi_cli.config.targets import OWN, locate, prepare
from tfi_cli.errors import InputError

_MEANS_INPUTS = re.compile(r"(?i:input|(^|_)[nd]?in(_|$|dim|feat|chan|size)|coord|vert)|[a-z]In|^in[A-Z]|^(n|d|dim|_)$")


def _first_parameter(target: Callable[..., Any]) -> inspect.Parameter | None:
    first = next(iter(inspect.signature(target).parameters.values()), None)
    return None if first is None or first.kind in (first.KEYWORD_ONLY, first.VAR_KEYWORD) else first


def _needs_inputs(name: str, fault: str) -> InputError:
    return InputError(
        f"network._target_: {name} is built as Class(inputs, **keys), {fault}. "
        "Put the number of inputs first, as in __init__(self, inputs, width=20)."
    )


def _output(module: nn.Module, inputs: int) -> Any:
    return module.double()(torch.zeros(2, inputs, dtype=torch.float64))


def _built(factory: Callable[[int], Any], name: str, inputs: int) -> nn.Module:
    module = factory(inputs)
    if not isinstance(module, nn.Module) or not any(p.requires_grad for p in module.parameters()):
        raise InputError(f"network._target_: {name} gave no nn.Module with weights. Fix it.")
    try:
        output = _output(module, inputs)
    except (RuntimeError, ValueError, IndexError, TypeError, AssertionError) as error:
        cause = str(error).partition("\n")[0] or type(error).__name__
        raise InputError(
            f"network._target_: {name} fails on inputs of shape (2, {inputs}): {cause.rstrip('.')}. Its inputs are "
            f"not x and y, but the coordinates that trial.inputs chooses, then any parameters: {inputs} here. "
            "Take that number first, as in __init__(self, inputs), and start with nn.Linear(inputs, ...)."
        ) from None
    shape = tuple(output.shape) if isinstance(output, torch.Tensor) else f"a {type(output).__name__}"
    if shape not in [(2,), (2, 1)]:
        raise InputError(f"network._target_: it maps (2, {inputs}) to {shape}. Return one value for each point.")
    return module


def network_factory(section: dict[str, Any], trusted: bool) -> Callable[[int], nn.Module]:
    """Builds the network for a number of inputs, and checks what it returns."""
    first, name = _first_parameter(locate(section, "network", trusted)), section["_target_"]
    if first is None:
        raise _needs_inputs(name, "but it takes no positional argument")
    if first.name in section and _MEANS_INPUTS.search(first.name):
        raise InputError(f"network.{first.name}: the polygon sets the number of inputs. Remove this key.")
    if first.name in section:
        raise _needs_inputs(name, f"so its {first.name} would get the number of inputs, not network.{first.name}")
    return partial(_built, prepare(section, "network", trusted, skip=1), name)


def check_first_parameter(section: dict[str, Any], inputs: int) -> None:
    """Refuse a class whose first parameter is a setting, such as a width, and not the number of inputs.

    Unless its name tells, try it: a network that is built for one input more must not accept these.
    """
    if section.get("_target_") in OWN:
        return
    network_factory(section, trusted=True)
    factory = prepare(section, "network", trusted=True, skip=1)
    first = _first_parameter(factory.func)
    if first is None or first.kind is first.VAR_POSITIONAL or _MEANS_INPUTS.search(first.name):
        return
    with torch.random.fork_rng(devices=[]):
        try:
            modules = [factory(inputs), factory(inputs + 1)]
            for module in modules:
                _output(module, inputs)
        except Exception:  # it does depend on the number, or it has a fault that building it will name
            return
    shapes = [[weights.shape for weights in module.parameters()] for module in modules]
    if first.default is not first.empty or shapes[0] != shapes[1]:
        raise _needs_inputs(section["_target_"], f"so its {first.name} would get the number of inputs, {inputs}")
